//! Letting a waiter in, and the run of its session behind it.

use smallvec::SmallVec;

use crate::handle::Handle;
use crate::queue::Queue;
use crate::segment::Attachment;
use crate::segment::format::layout::{Node, Seat};
use crate::segment::format::words::{Link, Phase, SeatId, State};
use crate::sys::hooks::{self, Knob};

/// Waiters whose state changed while they slept. If the waker dies first, a patrol or their own timer wakes them.
#[derive(Default)]
#[must_use]
pub(crate) struct Sleepers(SmallVec<[(SeatId, bool); 4]>);

impl Sleepers {
    /// Notes the seat if `before`, the state just replaced, says that its owner sleeps.
    #[inline]
    pub fn note(&mut self, seat: SeatId, before: Option<State>) {
        if let Some(state) = before.filter(|state| state.intersects(State::PARKED | State::BELL)) {
            self.0.push((seat, state.contains(State::BELL)));
        }
    }

    #[inline]
    pub fn wake(&self, at: &Attachment) {
        if !self.0.is_empty() {
            self.wake_each(at);
        }
    }

    #[cold]
    fn wake_each(&self, at: &Attachment) {
        for (seat, on_bell) in self.0.iter().filter_map(|&(seat, on_bell)| Some((at.seat(seat)?, on_bell))) {
            if on_bell {
                at.ring(seat.owner.load().client());
            } else {
                seat.state.wake();
            }
        }
    }
}

/// A stale link may lead to a seat that has since made a request outside the queue; that one is not ours to grant.
fn is_linked_waiter(state: State) -> bool {
    state.is(Phase::Waiting) && !state.contains(State::UNLINKED)
}

/// Asks a spinning waiter to admit its own successors, as in the paper.
fn hand_over(seat: &Seat) -> bool {
    let spins = |state: State| is_linked_waiter(state) && !state.contains(State::AWAY);
    seat.state.update(|state| spins(state).then(|| state.moved_to(Phase::Relay))).is_some()
}

impl Queue<'_> {
    /// Marks `node` as entered, and admits a successor of its session that linked first.
    #[inline]
    pub(crate) fn enable(self, node: &Node, sleepers: &mut Sleepers) -> Option<()> {
        let link = node.link.set(Link::ENABLED);
        if link.contains(Link::SAME) { self.admit(link, sleepers) } else { Some(()) }
    }

    /// For a waiter that is not spinning the caller carries on itself: waiting for each to be scheduled in turn
    /// would start a convoy that one busy session never gets out of.
    pub(crate) fn admit(self, mut next: Link, sleepers: &mut Sleepers) -> Option<()> {
        for _ in 0..hooks::knob(Knob::Walk, self.at.shape.seat_slots().into()) {
            let (id, seat) = (next.seat(), self.at.seat(next.seat())?);
            if next.contains(Link::ALONE) {
                next = Link::empty();
            } else if hand_over(seat) {
                return Some(());
            } else {
                next = self.at.node(next.node()?)?.link.set(Link::ENABLED);
            }
            sleepers.note(
                id,
                seat.state.update(|state| is_linked_waiter(state).then(|| state.moved_to(Phase::Granted))),
            );
            if !next.contains(Link::SAME) {
                return Some(());
            }
        }
        None
    }
}

impl Handle {
    /// Passes the grant on. If a repair has begun, or has turned `Relay` into `Granted`, it does that instead.
    pub(crate) fn relay(&self) {
        let (seat, mut sleepers) = (self.seat(), Sleepers::default());
        seat.busy.publish(1);
        let ours = !self.lock().control.load().is_frozen() && seat.state.load().is(Phase::Relay);
        let enable = || self.queue().enable(self.at().node(seat.hand.load().node())?, &mut sleepers);
        let damaged = ours.then(enable) == Some(None);
        seat.state.store(seat.state.load().only(Phase::Granted));
        self.stop_being_busy(damaged, &sleepers);
    }
}
