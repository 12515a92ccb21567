//! Every policy, as one pure function from the requests to an order and a verdict on each.
//!
//! A rebuild acts on the result, a patrol checks the lock against it, a try consults it, and `status` shows it.

#[cfg(all(test, not(gme_sim)))]
#[path = "order_properties.rs"]
mod properties;

use smallvec::SmallVec;

use crate::segment::format::layout::{Key, Seat};
use crate::segment::format::words::{ClientId, Phase, SeatId, State, Terms};
use crate::sys::Nanos;

/// Why a request may not enter yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// Another session holds the lock.
    Conflict,
    /// Its session holds the lock, but an earlier request must go first.
    Behind,
    /// The holders number its limit or more.
    Limit,
    /// Its session's set-up is running.
    Setup,
    /// It is to run the set-up, once the holders have left.
    Drain,
    /// It is patient, and has not queued yet.
    Patient,
    /// It is stopped, so others go ahead of it. It goes first when it runs again.
    PassedOver,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Holds,
    Enters,
    /// Enters alone, to run the set-up.
    Prepares,
    Waits(Reason),
}

/// A copy of one seat's request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub seat: SeatId,
    pub client: ClientId,
    pub state: State,
    pub key: Key,
    pub terms: Terms,
    pub ticket: u64,
    pub since: Nanos,
    pub deadline: Nanos,
    /// Offers of a set-up with a lower ticket than this may go before it, if this is above its own ticket.
    pub overtaken_below: u64,
    pub verdict: Verdict,
    /// Where the request's group stands in a batch.
    rank: u64,
}

pub(crate) type Claims = SmallVec<[Claim; 8]>;

impl Claim {
    pub fn read(id: SeatId, seat: &Seat, state: State) -> Self {
        Self {
            seat: id,
            client: seat.owner.load().client(),
            state,
            key: seat.key.load(),
            terms: seat.terms.load(),
            ticket: seat.ticket.load(),
            since: seat.since.load(),
            deadline: seat.deadline.load(),
            overtaken_below: seat.overtaken_below.load(),
            verdict: Verdict::Holds,
            rank: 0,
        }
    }

    pub fn waits(&self) -> bool {
        self.state.is(Phase::Waiting)
    }

    /// Whether `state` shows the same request in the same phase.
    pub fn is_still(&self, state: State) -> bool {
        state.is_same_request(self.state) && state.phase() == self.state.phase()
    }

    /// It waits, though it may enter.
    pub fn is_due(&self) -> bool {
        matches!(self.verdict, Verdict::Enters | Verdict::Prepares)
    }

    /// Whether a member that offers a set-up may go before this one: only if it was there when the first did.
    fn yields_to(&self, offer: &Self) -> bool {
        self.overtaken_below <= self.ticket || offer.ticket < self.overtaken_below
    }

    fn offers_setup(&self) -> bool {
        self.terms.contains(Terms::SETUP)
    }

    pub fn is_preparing(&self) -> bool {
        self.verdict == Verdict::Prepares || self.state.contains(State::PREPARE)
    }
}

/// What the order depends on besides the requests.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    pub now: Nanos,
    pub batch: Nanos,
    pub served: Key,
    pub unprepared: bool,
    pub retired: bool,
}

pub(crate) fn holders_agree(claims: &[Claim]) -> bool {
    let mut keys = claims.iter().filter(|claim| !claim.waits()).map(|claim| claim.key);
    keys.next().is_none_or(|first| keys.all(|key| key == first))
}

/// Whether the next grant could differ from the one that the plain queue would make.
pub(crate) fn needs_managing(claims: &[Claim], policy: &Policy) -> bool {
    let has_terms = |claim: &Claim| matches!(claim.verdict, Verdict::Waits(_)) && !claim.terms.is_empty();
    policy.batch != 0 || policy.retired || claims.iter().any(|claim| claim.is_preparing() || has_terms(claim))
}

/// Sorts the claims, holders first and then waiters in the order of service, and gives each its verdict.
pub(crate) fn plan(claims: &mut [Claim], policy: &Policy) {
    let arrival = |claim: &Claim| (claim.waits(), claim.ticket, claim.seat);
    // A claim is large, so a crowd is better sorted by its keys alone. That allocates, which a few must not.
    if claims.len() > 16 {
        claims.sort_by_cached_key(arrival)
    } else {
        claims.sort_unstable_by_key(arrival)
    }
    let holders = claims.partition_point(|claim| !claim.waits());
    let inside = holders + admit_guests(claims, holders);
    let (inside, queue) = claims.split_at_mut(inside);
    let running = inside.first().map(|claim| claim.key);
    if policy.batch != 0 {
        batch(queue, running.or(Some(policy.served).filter(|key| !key.is_exclusive())), policy);
    }
    let Some(front) = queue.first().map(|claim| claim.key) else { return };

    // A mere claim on an open session may be stale, and shows nothing about what the lock serves.
    let serving = inside.iter().any(|claim| !claim.state.is(Phase::Claim));
    let setup_due = policy.unprepared || front.is_exclusive() || (policy.served != front && !serving);
    if setup_due {
        // The member that can set up goes before those of its group that would enter without.
        let offer = queue.iter().take_while(|claim| claim.key == front).position(Claim::offers_setup);
        let offer = offer.filter(|&offer| queue[..offer].iter().all(|claim| claim.yields_to(&queue[offer])));
        queue[..=offer.unwrap_or(0)].rotate_right(1);
    }
    judge(inside, queue, setup_due);
}

/// Moves the waiters whose host holds the lock to just behind the holders, and returns how many there are.
fn admit_guests(claims: &mut [Claim], holders: usize) -> usize {
    let (holders, waiters) = claims.split_at_mut(holders);
    let mut count = 0;
    for position in 0..waiters.len() {
        let Claim { terms, key, .. } = waiters[position];
        if terms.host().is_some_and(|client| holders.iter().any(|it| it.client == client && it.key == key)) {
            waiters[position].verdict = Verdict::Enters;
            waiters[count..=position].rotate_right(1);
            count += 1;
        }
    }
    count
}

/// Gathers each session behind its first request, the running one first. Nobody passes an overdue request.
fn batch(queue: &mut [Claim], running: Option<Key>, policy: &Policy) {
    let is_overdue = |claim: &Claim| policy.now.saturating_sub(claim.since) >= policy.batch;
    let (fixed, free) = queue.split_at_mut(queue.iter().rposition(is_overdue).map_or(0, |last| last + 1));
    let running = fixed.last().map(|claim| claim.key).or(running);
    free.sort_unstable_by_key(|claim| (claim.key, claim.ticket, claim.seat));
    for group in free.chunk_by_mut(|a, b| a.key == b.key) {
        let rank = if Some(group[0].key) == running { 0 } else { group[0].ticket.saturating_add(1) };
        group.iter_mut().for_each(|claim| claim.rank = rank);
    }
    free.sort_unstable_by_key(|claim| (claim.rank, claim.ticket, claim.seat));
}

/// Admits from the front of the queue up to the first request that must wait.
fn judge(inside: &[Claim], queue: &mut [Claim], setup_due: bool) {
    let mut session = inside.first().map(|claim| claim.key);
    let mut count = inside.len();
    let mut preparing = inside.iter().any(Claim::is_preparing);
    let (mut blocked, mut behind_another_session) = (false, false);
    for claim in queue {
        let prepares = setup_due && claim.offers_setup();
        claim.verdict = if session.is_some_and(|session| session != claim.key) {
            behind_another_session = true;
            Verdict::Waits(Reason::Conflict)
        } else if behind_another_session {
            Verdict::Waits(Reason::Behind)
        } else if preparing {
            Verdict::Waits(Reason::Setup)
        } else if claim.terms.limit().is_some_and(|limit| count >= limit as usize) {
            Verdict::Waits(Reason::Limit)
        } else if blocked {
            Verdict::Waits(Reason::Behind)
        } else if prepares && count > 0 {
            Verdict::Waits(Reason::Drain)
        } else {
            (session, count, preparing) = (Some(claim.key), count + 1, prepares);
            if prepares { Verdict::Prepares } else { Verdict::Enters }
        };
        blocked |= !claim.is_due();
    }
}
