//! He's group bakery with reads and writes alone (He, figure 3.3).

use crate::algorithms::{Array, Layout, Lock, Memory, above_all, conflicts};

pub struct HeReadWrite {
    choosing: Array,
    token: Array,
    session: Array,
}

impl HeReadWrite {
    pub fn new(layout: &mut Layout) -> Self {
        Self { choosing: layout.array(), token: layout.array(), session: layout.array() }
    }
}

impl<M: Memory> Lock<M> for HeReadWrite {
    fn enter(&mut self, m: &M, session: u64) {
        let me = m.me();
        m.write(self.session.at(me), session);
        m.write(self.choosing.at(me), 1);
        let mine = above_all(m, self.token);
        m.write(self.token.at(me), mine);
        m.write(self.choosing.at(me), 0);
        m.doorway_done();
        for j in m.others() {
            let theirs = || m.read(self.session.at(j));
            m.wait(|| m.read(self.choosing.at(j)) == 0 || theirs() == session);
            m.wait(|| (mine, me) < (m.read(self.token.at(j)), j) || !conflicts(theirs(), session));
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.token.at(m.me()), 0);
        m.write(self.session.at(m.me()), 0);
    }
}
