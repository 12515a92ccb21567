//! Peterson's mutex for n processes (Solving Mutual Exclusion, figure 2.8): each of n - 1 levels holds back
//! the last process to reach it.

use crate::algorithms::{Array, Layout, Lock, Memory, Var};

pub struct Filter {
    level: Array,
    after_you: Vec<Var>,
}

impl Filter {
    pub fn new(layout: &mut Layout) -> Self {
        Self { level: layout.array(), after_you: (1..layout.processes).map(|_| layout.var()).collect() }
    }
}

impl<M: Memory> Lock<M> for Filter {
    fn enter(&mut self, m: &M, _: u64) {
        let me = m.me();
        for (level, &after_you) in (1..).zip(&self.after_you) {
            m.write(self.level.at(me), level);
            m.write(after_you, me as u64);
            m.wait(|| m.read(after_you) != me as u64 || m.others().all(|k| m.read(self.level.at(k)) < level));
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.level.at(m.me()), 0);
    }
}
