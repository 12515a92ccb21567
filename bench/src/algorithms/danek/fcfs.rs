//! Figure 4.4: figure 4.1 spinning on barricades alone, which makes it local and loses first-in-first-enabled.
//!
//! The scan has lost the critical section, which section 4.2.1 puts at line 17.

use super::{AbortableMutex, Barricades};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts};

pub struct Fcfs {
    session: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
}

impl Fcfs {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            session: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
        }
    }
}

impl<M: Memory> Lock<M> for Fcfs {
    fn enter(&mut self, m: &M, session: u64) {
        m.write(self.session.at(m.me()), session);
        self.mutex.doorway(m);
        self.barricades.raise(m, |j| conflicts(m.read(self.session.at(j)), session));
        m.doorway_done();
        m.wait(|| self.barricades.conflict_free(m) || self.mutex.acquired(m));
    }

    fn leave(&mut self, m: &M) {
        m.write(self.session.at(m.me()), 0);
        self.barricades.lower(m);
        self.mutex.leave(m);
    }
}
