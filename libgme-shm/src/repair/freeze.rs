//! The one slow path: freeze the lock, rebuild it, thaw it. Any client may repair, and none waits for another's repair.

use crate::queue::Queue;
use crate::queue::admit::Sleepers;
use crate::repair::rebuild::Outcome;
use crate::segment::SeatList;
use crate::segment::format::words::{Control, Phase, State};
use crate::sys::hooks::{self, Knob};

/// Others can dirty the lock for ever, and the repairer may have a deadline, or be leaving.
const ROUNDS: u64 = 4;

impl Queue<'_> {
    /// Repairs if one is due. If one is under way, it may have found this seat busy, so it must go round again.
    #[inline]
    pub fn settle(self) {
        if self.lock.control.load().is_unsettled() {
            self.force();
        }
    }

    /// Sees to it that a rebuild begins after this call began: here, or in the hands of whoever prevents that.
    pub fn force(self) {
        self.repair(Control::empty());
    }

    /// [`Self::force`], adding `wish` to the control word.
    #[cold]
    pub(crate) fn repair(self, wish: Control) {
        if let Some(control) = self.freeze(wish) {
            self.rebuild_and_thaw(control);
        }
    }

    /// Becomes the repairer and returns the new control word, or leaves word for the one there is.
    pub(crate) fn freeze(self, wish: Control) -> Option<Control> {
        let taken = |control: Control| Control::repaired_by(self.at.id) | control.wish() | wish;
        // A death from here to the thaw leaves a dead repairer's name in the word, for a patrol to remove.
        let before = self.lock.control.update(|control| match control.repairer() {
            Some(_) => Some(control | Control::DIRTY | wish),
            None => Some(taken(control)),
        })?;
        if before.is_open() {
            self.let_members_leave();
        }
        before.repairer().is_none().then(|| taken(before))
    }

    pub(crate) fn rebuild_and_thaw(self, mut control: Control) {
        let mut sleepers = Sleepers::default();
        for rounds_left in (0..hooks::knob(Knob::Rounds, ROUNDS).max(1)).rev() {
            let outcome = self.rebuild(control.wish(), &mut sleepers);
            let rest = Control::after_rebuild(self.lock.rebuilds.add(1).wrapping_add(1));
            let thaw = |control: Control| match (control.contains(Control::DIRTY), outcome) {
                (true, _) if rounds_left > 0 => control - Control::DIRTY,
                (true, _) | (_, Outcome::Blocked) => rest | Control::FROZEN | Control::DIRTY | control.wish(),
                (_, Outcome::Managed) => rest | Control::FROZEN,
                (_, Outcome::Open(sole)) => rest.open_to(sole),
                (_, Outcome::Queued) => rest,
            };
            control = self.lock.control.update(|control| Some(thaw(control))).unwrap_or(control);
            if !control.contains(Control::DIRTY) {
                break;
            }
            if rounds_left == 0 {
                self.nudge(&mut sleepers);
            }
        }
        sleepers.wake(self.at);
    }

    /// Leaves the dirty lock to a waiter. If there is none, nobody needs the repair before the next arrival does it.
    fn nudge(self, sleepers: &mut Sleepers) {
        let mut seats = SeatList::new();
        // The list breaks only under a later repair, which then has the work.
        self.at.list_seats(self.id, &mut seats);
        for (id, seat) in seats.into_iter().filter(|(_, seat)| !seat.owner.load().is_gone()) {
            let before = seat.state.update(|state| state.is(Phase::Waiting).then_some(state | State::NUDGED));
            if before.is_some() {
                return sleepers.note(id, before);
            }
        }
    }

    /// Frees the lock of a repairer that died, and says whether there was one. The caller then settles.
    pub(crate) fn depose_dead_repairer(self) -> bool {
        let Some(dead) = self.lock.control.load().repairer().filter(|&client| !self.at.is_alive(client))
        else {
            return false;
        };
        let depose =
            |control: Control| (control.repairer() == Some(dead)).then_some(Control::FROZEN | Control::DIRTY);
        self.lock.control.update(depose);
        true
    }

    /// Notes a seat given up. Repairing when half are keeps the list short, at a constant cost for each.
    pub(crate) fn count_closed(self) {
        let closed = self.lock.closed.add(1).saturating_add(1);
        if closed.saturating_mul(2) >= self.lock.seats.load() { self.force() } else { self.settle() }
    }
}
