//! Freezing and thawing. Any client may repair, and none waits for another's repair.

use super::opening::let_members_leave;
use super::rebuild::{Outcome, are_quiet, rebuild};
use crate::queue::{Aftermath, Sleepers};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Control, Phase, SeatId, State};
use crate::segment::{LockView, SeatList};
use crate::sys::hooks::{self, Knob};

/// Others can dirty the lock for ever, and the repairer may have a deadline, or be leaving.
const ROUNDS: u64 = 4;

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

/// [`force`], asking that the lock be left open: to the caller's seat if `sole`, and else to its session.
#[cold]
pub(crate) fn ask_to_open(view: LockView, sole: bool) {
    let wanted = if sole { Control::WISH | Control::SOLE } else { Control::WISH };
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
        let taken = |control: Control| Control::repaired_by(view.at.id) | control.wish() | wanted;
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
            let outcome = rebuild(view, control.wish(), &mut sleepers);
            let rest = Control::after_rebuild(view.lock.rebuilds.add(1).wrapping_add(1));
            let thaw = |control: Control| match (control.contains(Control::DIRTY), outcome) {
                (true, _) if rounds_left > 0 => control - Control::DIRTY,
                (true, _) | (_, Outcome::Blocked) => rest | Control::FROZEN | Control::DIRTY | control.wish(),
                (_, Outcome::Managed) => rest | Control::FROZEN,
                (_, Outcome::Open(sole)) => rest.open_to(sole),
                (_, Outcome::Queued) => rest,
            };
            control = view.lock.control.update(|control| Some(thaw(control))).unwrap_or(control);
            if !control.contains(Control::DIRTY) {
                break;
            }
            if rounds_left == 0 {
                leave_to_a_waiter(view, &mut sleepers);
            }
        }
        sleepers.wake(view.at);
    }
}

/// If there is no waiter, nobody needs the repair before the next arrival does it. If the list of seats breaks off, a
/// later repair has the work.
fn leave_to_a_waiter(view: LockView, sleepers: &mut Sleepers) {
    for (id, seat) in view.seats().into_iter().filter(|(_, seat)| !seat.owner.load().is_gone()) {
        let before = seat.state.update(|state| state.is(Phase::Waiting).then_some(state | State::NUDGED));
        if before.is_some() {
            return sleepers.note(id, before);
        }
    }
}
