//! Figure 6.1: two sessions, with a constant number of cache misses beyond the mutex's. The last process of one
//! session to leave opens a gate for the other.

use super::AbortableMutex;
use crate::algorithms::{Layout, Lock, Memory, Var};

const CLOSED: u64 = 0;
const OPEN: u64 = 1;

pub struct TwoSessions {
    /// `CLOSED`, `OPEN`, or closed and tagged by the process that is about to open it.
    gate: [Var; 2],
    /// A session's requests, plus n + 1 for each process of the other session that is in the waiting room.
    active: [Var; 2],
    mutex: AbortableMutex,
    side: usize,
}

impl TwoSessions {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            gate: [layout.var(), layout.var()],
            active: [layout.var(), layout.var()],
            mutex: AbortableMutex::new(layout),
            side: 0,
        }
    }
}

impl<M: Memory> Lock<M> for TwoSessions {
    fn enter(&mut self, m: &M, session: u64) {
        self.side = session as usize - 1;
        let (mine, other, waiter) = (self.side, 1 - self.side, m.processes() as i64 + 1);
        m.fetch_add(self.active[mine], 1);
        let gate = m.read(self.gate[other]);
        if gate != CLOSED {
            m.compare_and_swap(self.gate[other], gate, CLOSED);
        }
        m.compare_and_swap(self.gate[other], OPEN, CLOSED);
        self.mutex.doorway(m);
        let rivals = m.fetch_add(self.active[other], waiter) % waiter as u64;
        m.doorway_done();
        m.wait(|| rivals == 0 || m.read(self.gate[mine]) == OPEN || self.mutex.acquired(m));
        m.fetch_add(self.active[other], -waiter);
    }

    fn leave(&mut self, m: &M) {
        let (active, gate, waiter) =
            (self.active[self.side], self.gate[1 - self.side], m.processes() as u64 + 1);
        let before = m.fetch_add(active, -1);
        if before % waiter == 1 && before > waiter {
            let tag = OPEN + 1 + m.me() as u64;
            m.write(gate, tag);
            if m.read(active).is_multiple_of(waiter) {
                m.compare_and_swap(gate, tag, OPEN);
            }
        }
        self.mutex.leave(m);
    }
}
