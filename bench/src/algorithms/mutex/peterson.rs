//! Peterson's mutex for two processes (Solving Mutual Exclusion, figure 2.4).

use crate::algorithms::{Layout, Lock, Memory, Var};

pub struct Peterson {
    flag: [Var; 2],
    after_you: Var,
}

impl Peterson {
    /// For processes 0 and 1, each with its flag in its own memory.
    pub fn new(layout: &mut Layout) -> Self {
        let flag = layout.array();
        let second = if layout.processes > 1 { flag.at(1) } else { layout.var() };
        Self { flag: [flag.at(0), second], after_you: layout.var() }
    }

    /// For two sides that different processes take in turn.
    pub fn between_sides(layout: &mut Layout) -> Self {
        Self { flag: [layout.var(), layout.var()], after_you: layout.var() }
    }

    pub fn acquire(&self, m: &impl Memory, side: usize) {
        m.write(self.flag[side], 1);
        m.write(self.after_you, side as u64);
        m.doorway_done();
        m.wait(|| m.read(self.flag[1 - side]) == 0 || m.read(self.after_you) != side as u64);
    }

    pub fn release(&self, m: &impl Memory, side: usize) {
        m.write(self.flag[side], 0);
    }
}

impl<M: Memory> Lock<M> for Peterson {
    fn enter(&mut self, m: &M, _: u64) {
        self.acquire(m, m.me());
    }

    fn leave(&mut self, m: &M) {
        self.release(m, m.me());
    }
}
