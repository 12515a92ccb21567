//! Waking those who were granted while they slept. The paper has no sleepers: its waiters spin.

use smallvec::SmallVec;

use crate::segment::Attachment;
use crate::segment::format::words::{SeatId, State};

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
