//! Freezing and thawing. Any client may repair, and none waits for another's repair.

use super::opening::let_members_leave;
use super::rebuild::{Outcome, are_quiet, rebuild};
use crate::queue::{Aftermath, Sleepers};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Control, Owner, Phase, SeatId, State};
use crate::segment::{LockView, Place, SeatList};
use crate::sys::hooks::{self, Knob};

/// Others can dirty the lock for ever, and the repairer may have a deadline, or be leaving.
const ROUNDS: u64 = 4;
/// From so many seats, a rebuild costs much more than waking a waiter; and so many seats are searched for one.
const CROWD: u64 = 128;
const NEARBY: usize = 16;

/// Invariant 1, after a step of the queue. Sleepers are woken last, since one of them may take this thread's processor.
#[inline(always)]
pub(crate) fn finish_step(view: LockView, after: &Aftermath) {
    if after.needs_repair {
        force(view)
    } else {
        settle(view)
    }
    after.sleepers.wake(view.at);
}

/// Repairs if one is due. If one is under way, it may have found this seat busy, so it must go round again.
#[inline(always)]
pub(crate) fn settle(view: LockView) {
    if view.lock.control.load().is_unsettled() {
        force(view);
    }
}

/// Sees to it that a rebuild begins after this call began: here, or in the hands of whoever prevents that.
#[cold]
pub(crate) fn force(view: LockView) {
    if let Some(repair) = Repair::begin(view) {
        repair.finish();
    }
}

/// [`force`] for a caller that has just cancelled a request. On a crowded lock it leaves the work to a waiter, so that
/// cancelling a whole crowd does not take a rebuild for each.
pub(crate) fn force_soon(place: &Place) {
    let view = LockView::of(place);
    let is_crowded = view.lock.seats.load() >= hooks::knob(Knob::Crowd, CROWD);
    let make_due =
        |control: Control| (!control.is_open()).then_some(control | Control::FROZEN | Control::DIRTY);
    let Some(before) = is_crowded.then(|| view.lock.control.update(make_due)).flatten() else {
        return force(view);
    };
    // A crowd mostly leaves oldest first or newest first, so the newest seats or the next older ones are still there.
    let starts =
        [view.at.entry(view.id).and_then(|entry| entry.load().first_seat()), place.seat().next.load()];
    let seat = |id: Option<SeatId>| Some((id?, view.at.seat(id?)?));
    let from = |start| std::iter::successors(seat(start), |(_, it)| seat(it.next.load())).take(NEARBY);
    let mut sleepers = Sleepers::default();
    if before.repairer().is_none()
        && !leave_to_a_waiter(view, starts.into_iter().flat_map(from), &mut sleepers)
    {
        force(view);
    }
    sleepers.wake(view.at);
}

/// [`force`], asking that the lock be left open: to the caller's seat if `sole`, and else to its session.
#[cold]
pub(crate) fn ask_to_open(view: LockView, sole: bool) {
    let wanted = if sole { Control::TO_OPEN | Control::SOLE } else { Control::TO_OPEN };
    if let Some(repair) = Repair::begin_with(view, wanted) {
        repair.finish();
    }
}

/// A frozen lock, of which this client is the repairer.
#[must_use]
pub(crate) struct Repair<'a> {
    view: LockView<'a>,
    control: Control,
}

impl<'a> Repair<'a> {
    /// Becomes the repairer, or leaves word for the one there is.
    pub fn begin(view: LockView<'a>) -> Option<Self> {
        Self::begin_with(view, Control::empty())
    }

    fn begin_with(view: LockView<'a>, wanted: Control) -> Option<Self> {
        let taken = |control: Control| Control::repaired_by(view.at.id) | control.opening_asked() | wanted;
        // A death from here to the thaw leaves a dead repairer's name in the word, for a patrol to remove.
        let before = view.lock.control.update(|control| match control.repairer() {
            Some(_) => Some(control | Control::DIRTY | wanted),
            None => Some(taken(control)),
        })?;
        if before.is_open() {
            let_members_leave(view);
        }
        before.repairer().is_none().then(|| Self { view, control: taken(before) })
    }

    /// Whether no seat but `me` is inside, and none will be before [`Self::finish`]. `None` if a busy seat may yet grant.
    pub fn is_alone_inside(&self, me: SeatId) -> Option<bool> {
        let mut seats = SeatList::new();
        let is_other = |&(id, seat): &(SeatId, &Seat)| {
            id != me && !seat.owner.load().is_gone() && seat.state.load().holds()
        };
        (self.view.at.list_seats(self.view.id, &mut seats) && are_quiet(&seats))
            .then(|| !seats.iter().any(is_other))
    }

    /// Rebuilds and thaws.
    pub fn finish(self) {
        let (Self { view, mut control }, mut sleepers) = (self, Sleepers::default());
        for rounds_left in (0..hooks::knob(Knob::Rounds, ROUNDS).max(1)).rev() {
            let outcome = rebuild(view, control.opening_asked(), &mut sleepers);
            let rest = Control::after_rebuild(view.lock.rebuilds.add(1).wrapping_add(1));
            let thaw = |control: Control| match (control.contains(Control::DIRTY), outcome) {
                (true, _) if rounds_left > 0 => control - Control::DIRTY,
                (true, _) | (_, Outcome::Blocked) => {
                    rest | Control::FROZEN | Control::DIRTY | control.opening_asked()
                }
                (_, Outcome::Managed) => rest | Control::FROZEN,
                (_, Outcome::Open(sole)) => rest.open_to(sole),
                (_, Outcome::Queued) => rest,
            };
            control = view.lock.control.update(|control| Some(thaw(control))).unwrap_or(control);
            if !control.contains(Control::DIRTY) {
                break;
            }
            if rounds_left == 0 {
                // If there is none, nobody needs the repair before the next arrival does it. If the list of seats
                // breaks off, a later repair has the work.
                leave_to_a_waiter(view, view.seats(), &mut sleepers);
            }
        }
        sleepers.wake(view.at);
    }
}

/// Asks the first waiter among `seats` to repair, and says whether there was one.
fn leave_to_a_waiter<'a>(
    view: LockView,
    seats: impl IntoIterator<Item = (SeatId, &'a Seat)>,
    sleepers: &mut Sleepers,
) -> bool {
    let is_ours = |owner: Owner| !owner.is_gone() && owner.lock() == view.id;
    for (id, seat) in seats.into_iter().filter(|(_, seat)| is_ours(seat.owner.load())) {
        let before = seat.state.update(|state| state.is(Phase::Waiting).then_some(state | State::NUDGED));
        if let Some(before) = before {
            sleepers.note(id, Some(before).filter(|state| !state.contains(State::NUDGED)));
            return true;
        }
    }
    false
}
