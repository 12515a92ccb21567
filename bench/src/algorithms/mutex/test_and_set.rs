//! The test-and-set lock (Solving Mutual Exclusion, figure 2.17), with 0 for free.

use crate::algorithms::{Layout, Lock, Memory, Var};

pub struct TestAndSet {
    taken: Var,
}

impl TestAndSet {
    pub fn new(layout: &mut Layout) -> Self {
        Self { taken: layout.var() }
    }
}

impl<M: Memory> Lock<M> for TestAndSet {
    fn enter(&mut self, m: &M, _: u64) {
        m.wait(|| m.swap(self.taken, 1) == 0);
    }

    fn leave(&mut self, m: &M) {
        m.write(self.taken, 0);
    }
}
