//! Figure 4.1, the reduction of Jayanti, Petrovic and Tan: enter on winning the mutex, or once every rival seen
//! in the doorway has gone. It spins on other processes' sessions.

use super::{AbortableMutex, Barricades};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts};

pub struct Jayanti {
    session: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
}

impl Jayanti {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            session: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
        }
    }
}

impl<M: Memory> Lock<M> for Jayanti {
    fn enter(&mut self, m: &M, session: u64) {
        let is_rival = |j| conflicts(m.read(self.session.at(j)), session);
        m.write(self.session.at(m.me()), session);
        self.mutex.doorway(m);
        self.barricades.raise(m, is_rival);
        m.doorway_done();
        m.wait(|| self.barricades.conflict_free_by_looking(m, is_rival) || self.mutex.acquired(m));
    }

    fn leave(&mut self, m: &M) {
        self.mutex.leave(m);
        m.write(self.session.at(m.me()), 0);
        self.barricades.lower(m);
    }
}
