//! Fischer's mutex (Solving Mutual Exclusion, figure 2.15): write your name, outwait everyone who might
//! overwrite it, and look again. It excludes only if no process can stall for longer than the delay.

use crate::algorithms::{Layout, Lock, Memory, Var};

const NOBODY: u64 = 0;

pub struct Fischer {
    owner: Var,
}

impl Fischer {
    pub fn new(layout: &mut Layout) -> Self {
        Self { owner: layout.var() }
    }
}

impl<M: Memory> Lock<M> for Fischer {
    fn enter(&mut self, m: &M, _: u64) {
        let name = m.me() as u64 + 1;
        loop {
            m.wait(|| m.read(self.owner) == NOBODY);
            m.write(self.owner, name);
            m.delay();
            if m.read(self.owner) == name {
                return;
            }
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.owner, NOBODY);
    }
}
