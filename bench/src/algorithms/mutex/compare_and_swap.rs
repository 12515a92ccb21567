//! The compare-and-swap lock (Solving Mutual Exclusion, section 2.2.1), with 0 for free. The scan has lost
//! figure 2.19, so this follows the prose.

use crate::algorithms::{Layout, Lock, Memory, Var};

pub struct CompareAndSwap {
    taken: Var,
}

impl CompareAndSwap {
    pub fn new(layout: &mut Layout) -> Self {
        Self { taken: layout.var() }
    }
}

impl<M: Memory> Lock<M> for CompareAndSwap {
    fn enter(&mut self, m: &M, _: u64) {
        m.wait(|| m.compare_and_swap(self.taken, 0, 1));
    }

    fn leave(&mut self, m: &M) {
        m.write(self.taken, 0);
    }
}
