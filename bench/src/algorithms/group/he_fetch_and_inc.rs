//! He's group bakery with tokens from a shared counter (He, figure 3.2).

use crate::algorithms::{Array, Layout, Lock, Memory, Var, conflicts};

pub struct HeFetchAndInc {
    counter: Var,
    token: Array,
    session: Array,
}

impl HeFetchAndInc {
    pub fn new(layout: &mut Layout) -> Self {
        Self { counter: layout.var(), token: layout.array(), session: layout.array() }
    }
}

impl<M: Memory> Lock<M> for HeFetchAndInc {
    fn enter(&mut self, m: &M, session: u64) {
        m.write(self.session.at(m.me()), session);
        let mine = m.fetch_add(self.counter, 1) + 1;
        m.write(self.token.at(m.me()), mine);
        m.doorway_done();
        for j in m.others() {
            m.wait(|| mine < m.read(self.token.at(j)) || !conflicts(m.read(self.session.at(j)), session));
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.token.at(m.me()), 0);
        m.write(self.session.at(m.me()), 0);
    }
}
