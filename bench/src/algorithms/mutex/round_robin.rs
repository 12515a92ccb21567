//! The construction that makes a deadlock-free mutex starvation-free (Solving Mutual Exclusion, section 2.2.2),
//! here over Lamport's fast mutex, as the text suggests: newcomers stand back for the process whose turn it is.
//!
//! The scan has lost figure 2.20, so this follows the prose.

use super::Fast;
use crate::algorithms::{Array, Layout, Lock, Memory, Var};

pub struct RoundRobin {
    turn: Var,
    flag: Array,
    inner: Fast,
}

impl RoundRobin {
    pub fn new(layout: &mut Layout) -> Self {
        Self { turn: layout.var(), flag: layout.array(), inner: Fast::new(layout) }
    }
}

impl<M: Memory> Lock<M> for RoundRobin {
    fn enter(&mut self, m: &M, _: u64) {
        m.write(self.flag.at(m.me()), 1);
        m.wait(|| {
            let turn = m.read(self.turn) as usize;
            turn == m.me() || m.read(self.flag.at(turn)) == 0
        });
        self.inner.enter(m, 0);
    }

    fn leave(&mut self, m: &M) {
        m.write(self.flag.at(m.me()), 0);
        let turn = m.read(self.turn) as usize;
        if m.read(self.flag.at(turn)) == 0 {
            m.write(self.turn, ((turn + 1) % m.processes()) as u64);
        }
        self.inner.leave(m);
    }
}
