//! Takamura and Igarashi's group bakery (He, figure 2.11). A process waits even for one of its own session
//! to choose a token, so it has neither concurrent entering nor freedom from starvation.

use crate::algorithms::{Array, Layout, Lock, Memory, above_all};

pub struct TakamuraIgarashi {
    choosing: Array,
    token: Array,
    session: Array,
}

impl TakamuraIgarashi {
    pub fn new(layout: &mut Layout) -> Self {
        Self { choosing: layout.array(), token: layout.array(), session: layout.array() }
    }
}

impl<M: Memory> Lock<M> for TakamuraIgarashi {
    fn enter(&mut self, m: &M, session: u64) {
        let me = m.me();
        m.write(self.choosing.at(me), 1);
        let mine = above_all(m, self.token);
        m.write(self.token.at(me), mine);
        m.write(self.session.at(me), session);
        m.write(self.choosing.at(me), 0);
        m.doorway_done();
        for j in m.others() {
            m.wait(|| m.read(self.choosing.at(j)) == 0);
            m.wait(|| {
                let theirs = (m.read(self.token.at(j)), m.read(self.session.at(j)));
                theirs.0 == 0 || (mine, session) <= theirs || theirs.1 == session
            });
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.token.at(m.me()), 0);
        m.write(self.session.at(m.me()), 0);
    }
}
