//! Figure 4.7: figure 4.4 with first-in-first-enabled restored. Before it enters, a process captures those of its
//! session that were already waiting when it arrived.

use super::{AbortableMutex, Barricades};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts, pair, unpair};

pub struct Fife {
    /// Pairs of session and passage. The passage is 0, for the figure's -1, until the doorway ends.
    status: Array,
    /// The passage in which each process was last captured.
    capture: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
    passage: u64,
    seen: Vec<u64>,
}

impl Fife {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            status: layout.array(),
            capture: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
            passage: 0,
            seen: vec![0; layout.processes],
        }
    }
}

impl<M: Memory> Lock<M> for Fife {
    fn enter(&mut self, m: &M, session: u64) {
        let me = m.me();
        self.passage += 1;
        for j in m.others() {
            self.seen[j] = m.read(self.status.at(j));
        }
        m.write(self.status.at(me), pair(session, 0));
        self.mutex.doorway(m);
        self.barricades.raise(m, |j| conflicts(unpair(m.read(self.status.at(j))).0, session));
        m.write(self.status.at(me), pair(session, self.passage));
        m.doorway_done();
        m.wait(|| {
            self.barricades.conflict_free(m)
                || m.read(self.capture.at(me)) == self.passage
                || self.mutex.acquired(m)
        });
        for j in m.others() {
            let (theirs, passage) = unpair(self.seen[j]);
            if theirs == session && passage != 0 && m.read(self.status.at(j)) == self.seen[j] {
                m.write(self.capture.at(j), passage);
            }
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.status.at(m.me()), 0);
        self.barricades.lower(m);
        self.mutex.leave(m);
    }
}
