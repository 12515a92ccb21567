//! The ticket lock (Solving Mutual Exclusion, figure 2.22), counting from 0.

use crate::algorithms::{Layout, Lock, Memory, Var};

pub struct Ticket {
    issued: Var,
    served: Var,
}

impl Ticket {
    pub fn new(layout: &mut Layout) -> Self {
        Self { issued: layout.var(), served: layout.var() }
    }
}

impl<M: Memory> Lock<M> for Ticket {
    fn enter(&mut self, m: &M, _: u64) {
        let mine = m.fetch_add(self.issued, 1);
        m.doorway_done();
        m.wait(|| m.read(self.served) == mine);
    }

    fn leave(&mut self, m: &M) {
        m.write(self.served, m.read(self.served) + 1);
    }
}
