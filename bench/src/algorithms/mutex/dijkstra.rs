//! Dijkstra's mutex (Lynch, section 3.3): seize the turn, then check that nobody else believes the same.

use crate::algorithms::{Array, Layout, Lock, Memory, Var};

const IDLE: u64 = 0;
const WANTING: u64 = 1;
const CLAIMING: u64 = 2;

pub struct Dijkstra {
    turn: Var,
    flag: Array,
}

impl Dijkstra {
    pub fn new(layout: &mut Layout) -> Self {
        Self { turn: layout.var(), flag: layout.array() }
    }
}

impl<M: Memory> Lock<M> for Dijkstra {
    fn enter(&mut self, m: &M, _: u64) {
        let me = m.me();
        loop {
            m.write(self.flag.at(me), WANTING);
            loop {
                let turn = m.read(self.turn) as usize;
                if turn == me {
                    break;
                }
                if m.read(self.flag.at(turn)) == IDLE {
                    m.write(self.turn, me as u64);
                } else {
                    m.pause();
                }
            }
            m.write(self.flag.at(me), CLAIMING);
            if m.others().all(|j| m.read(self.flag.at(j)) != CLAIMING) {
                return;
            }
            m.pause();
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.flag.at(m.me()), IDLE);
    }
}
