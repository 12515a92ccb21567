//! Figure 5.2: the winner of the mutex captures every request for its session, by compare-and-swap.

use super::{AbortableMutex, Barricades, mutex_qualified};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts, pair, unpair};

const REQUESTING: u64 = 1;
const CAPTURED: u64 = 2;

pub struct CaptureBySwap {
    /// Pairs of state and session, or 0 for no request.
    status: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
}

impl CaptureBySwap {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            status: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
        }
    }
}

impl<M: Memory> Lock<M> for CaptureBySwap {
    fn enter(&mut self, m: &M, session: u64) {
        let status = |j| unpair(m.read(self.status.at(j)));
        m.write(self.status.at(m.me()), pair(REQUESTING, session));
        self.mutex.doorway(m);
        self.barricades.raise(m, |j| conflicts(status(j).1, session));
        m.doorway_done();
        let captain = mutex_qualified(m, &mut self.mutex, || {
            self.barricades.conflict_free(m) || status(m.me()).0 == CAPTURED
        });
        self.barricades.outwait(m, |j| matches!(status(j), (CAPTURED, theirs) if theirs != session));
        if captain {
            for j in m.others() {
                m.compare_and_swap(self.status.at(j), pair(REQUESTING, session), pair(CAPTURED, session));
            }
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.status.at(m.me()), 0);
        self.barricades.lower(m);
        self.mutex.leave(m);
    }
}
