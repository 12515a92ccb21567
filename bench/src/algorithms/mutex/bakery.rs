//! Lamport's bakery (He, figure 3.1): take a number above all others, and wait for every lower one.

use crate::algorithms::{Array, Layout, Lock, Memory, above_all};

pub struct Bakery {
    choosing: Array,
    token: Array,
}

impl Bakery {
    pub fn new(layout: &mut Layout) -> Self {
        Self { choosing: layout.array(), token: layout.array() }
    }
}

impl<M: Memory> Lock<M> for Bakery {
    fn enter(&mut self, m: &M, _: u64) {
        let me = m.me();
        m.write(self.choosing.at(me), 1);
        let mine = above_all(m, self.token);
        m.write(self.token.at(me), mine);
        m.write(self.choosing.at(me), 0);
        m.doorway_done();
        for j in m.others() {
            m.wait(|| m.read(self.choosing.at(j)) == 0);
            m.wait(|| {
                let theirs = m.read(self.token.at(j));
                theirs == 0 || (mine, me) < (theirs, j)
            });
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.token.at(m.me()), 0);
    }
}
