//! Lamport's fast mutex (Solving Mutual Exclusion, figure 2.14): seven accesses when there is no contention.

use crate::algorithms::{Array, Layout, Lock, Memory, Var};

const NOBODY: u64 = 0;

pub struct Fast {
    /// The last process to arrive.
    x: Var,
    /// The last process to find the way open, or `NOBODY`.
    y: Var,
    flag: Array,
}

impl Fast {
    pub fn new(layout: &mut Layout) -> Self {
        Self { x: layout.var(), y: layout.var(), flag: layout.array() }
    }
}

impl<M: Memory> Lock<M> for Fast {
    fn enter(&mut self, m: &M, _: u64) {
        let (flag, name) = (self.flag.at(m.me()), m.me() as u64 + 1);
        loop {
            m.write(flag, 1);
            m.write(self.x, name);
            if m.read(self.y) == NOBODY {
                m.write(self.y, name);
                if m.read(self.x) == name {
                    return;
                }
                m.write(flag, 0);
                for j in m.others() {
                    m.wait(|| m.read(self.flag.at(j)) == 0);
                }
                if m.read(self.y) == name {
                    return;
                }
            } else {
                m.write(flag, 0);
            }
            m.wait(|| m.read(self.y) == NOBODY);
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.y, NOBODY);
        m.write(self.flag.at(m.me()), 0);
    }
}
