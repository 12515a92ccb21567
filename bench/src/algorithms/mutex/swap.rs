//! The swap lock (Solving Mutual Exclusion, figure 2.18): one key, always in the shared word or in one hand.

use crate::algorithms::{Layout, Lock, Memory, Var};

const KEY: u64 = 0;
const EMPTY: u64 = 1;

pub struct Swap {
    hook: Var,
    hand: u64,
}

impl Swap {
    pub fn new(layout: &mut Layout) -> Self {
        Self { hook: layout.var(), hand: EMPTY }
    }
}

impl<M: Memory> Lock<M> for Swap {
    fn enter(&mut self, m: &M, _: u64) {
        m.wait(|| {
            self.hand = m.swap(self.hook, self.hand);
            self.hand == KEY
        });
    }

    fn leave(&mut self, m: &M) {
        self.hand = m.swap(self.hook, self.hand);
    }
}
