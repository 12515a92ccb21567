//! Burns's one-bit mutex (He, figure 4.1): give way to lower numbers, and outwait higher ones.
//!
//! Lynch's listing (section 3.6) tests the process's own flag in its last loop, where it would wait for itself
//! forever. The flag meant is that of the higher process, as He has it.

use crate::algorithms::{Array, Layout, Lock, Memory};

pub struct OneBit {
    competing: Array,
}

impl OneBit {
    pub fn new(layout: &mut Layout) -> Self {
        Self { competing: layout.array() }
    }

    /// Competes with those processes for which `is_rival` holds when their bit is found set.
    pub fn acquire(&self, m: &impl Memory, is_rival: impl Fn(usize) -> bool) {
        let me = m.me();
        let in_the_way = |j| m.read(self.competing.at(j)) == 1 && is_rival(j);
        loop {
            m.write(self.competing.at(me), 1);
            let Some(lower) = (0..me).find(|&j| in_the_way(j)) else { break };
            m.write(self.competing.at(me), 0);
            m.wait(|| !in_the_way(lower));
        }
        for higher in me + 1..m.processes() {
            m.wait(|| !in_the_way(higher));
        }
    }

    pub fn release(&self, m: &impl Memory) {
        m.write(self.competing.at(m.me()), 0);
    }
}

impl<M: Memory> Lock<M> for OneBit {
    fn enter(&mut self, m: &M, _: u64) {
        m.doorway_done();
        self.acquire(m, |_| true);
    }

    fn leave(&mut self, m: &M) {
        self.release(m);
    }
}
