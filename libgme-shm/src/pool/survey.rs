//! Which members a request could have now, and which it would rather have.
//!
//! A survey takes no seat and only reads. Its answer is a hint, which a reservation then puts to the test.

use super::demand::Demand;
use crate::repair;
use crate::repair::order::{self, Claim, Claims, Reason, Verdict};
use crate::segment::format::layout::Key;
use crate::segment::format::words::{Phase, SeatId, State};
use crate::segment::pool_tags::PoolTag;
use crate::segment::{Attachment, LockView};
use crate::sys::Nanos;

/// Candidates for the seat that a request would take.
const NO_SEAT: SeatId = SeatId(u32::MAX - 1);

/// Why a member would do, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Prospect {
    /// The client that the request joins holds it.
    Joined,
    /// It serves the session, and has room.
    Serving,
    /// It is free, and served the session last.
    Warm,
    /// It will have room once the session's set-up has ended, which is sooner than a second set-up would.
    SettingUp,
    /// It is free and served the session last, but a set-up is due all the same.
    Spoilt,
    /// It is free.
    Cold { ungranted: bool, last_used: Option<Nanos> },
}

impl Prospect {
    pub const UNUSED: Self = Self::Cold { ungranted: true, last_used: None };
}

/// The lock of this name, if there is one.
pub(super) fn find<'a>(at: &'a Attachment, name: &str) -> Option<LockView<'a>> {
    at.named(name).find(|(_, entry)| entry.is_live()).and_then(|(id, _)| LockView::new(at, id))
}

/// Notes on each member that it belongs to the pool, for `status`. It evicts no lock to make room for that.
pub(super) fn enrol(demand: &Demand) {
    let at = &*demand.at;
    for name in demand.asker.roster.names() {
        let create = || {
            at.slots().find(|(_, entry)| entry.status().is_empty())?;
            LockView::new(at, at.find_or_create(name).ok()?.0)
        };
        find(at, name).or_else(create).inspect(|view| at.enrol(view.lock, name, demand.tag.pool));
    }
}

/// What `view` offers the request, which has the seat `mine` there or else would come last.
pub(super) fn prospect(view: LockView, demand: &Demand, mine: Option<SeatId>) -> Option<Prospect> {
    let (seats, policy) = (view.at.survey_seats(view.id), repair::policy(view));
    let (key, me) = (demand.key().unwrap_or(Key::exclusive(NO_SEAT)), mine.unwrap_or(NO_SEAT));
    let mut claims = repair::observe(&seats);
    if let Some(&other) = claims.first().filter(|_| mine.is_none()) {
        let mut last = other;
        (last.seat, last.state, last.key, last.terms) =
            (me, State::empty().only(Phase::Waiting), key, demand.terms);
        (last.ticket, last.since, last.deadline) = (view.lock.tickets.load(), policy.now, 0);
        claims.push(last);
    }
    order::plan(&mut claims, &policy);

    let position = claims.iter().position(|claim| claim.seat == me);
    if position.is_none() && !claims.is_empty() {
        return None;
    }
    if let Some(position) = position.filter(|&position| is_blocked(&claims[position])) {
        return awaits_setup(&claims, position).then_some(Prospect::SettingUp);
    }
    let others = claims.iter().filter(|claim| claim.seat != me && !is_blocked(claim));
    Some(match others.map(|claim| Some(claim.client) == demand.terms.host()).max() {
        Some(true) => Prospect::Joined,
        Some(false) => Prospect::Serving,
        None if policy.served == key && policy.unprepared => Prospect::Spoilt,
        None if policy.served == key => Prospect::Warm,
        None => {
            // A handle that is still open has not noted its holds yet.
            let users =
                seats.iter().filter(|(_, it)| it.tally.passages.load() != it.tally_before.passages.load());
            let noted = (view.lock.tally.passages.load() != 0).then_some(0);
            let last_used = users.map(|(_, seat)| seat.since.load()).chain(noted).max();
            Prospect::Cold {
                ungranted: position.is_none_or(|position| claims[position].waits()),
                last_used: last_used.map(|time| time.max(view.lock.last_used.load())),
            }
        }
    })
}

fn is_blocked(claim: &Claim) -> bool {
    matches!(claim.verdict, Verdict::Waits(_))
}

/// Whether nothing but a set-up that is running keeps this claim out.
fn awaits_setup(claims: &Claims, position: usize) -> bool {
    claims[position].verdict == Verdict::Waits(Reason::Setup)
        && claims[0].state.is(Phase::Held)
        && claims[position].terms.limit().is_none_or(|limit| position < limit as usize)
}

/// The pools' requests at this lock, each with whether it waits.
pub(super) fn pool_requests(view: LockView) -> Vec<(PoolTag, bool)> {
    let claims = repair::observe(&view.at.survey_seats(view.id));
    claims.iter().filter_map(|it| Some((PoolTag::read(view.at.seat(it.seat)?)?, it.waits()))).collect()
}
