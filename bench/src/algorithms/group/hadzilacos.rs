//! Hadzilacos's group lock (He, figure 2.8): wait for the conflicting processes that came earlier, then settle
//! ties with the one-bit mutex.

use crate::algorithms::mutex::OneBit;
use crate::algorithms::{Array, Layout, Lock, Matrix, Memory, conflicts};

pub struct Hadzilacos {
    session: Array,
    /// Counts each process's doorways, modulo 4.
    turn: Array,
    /// Tells the row's process that the column's has been inside, so that its turn may have wrapped around.
    bypass: Matrix,
    one_bit: OneBit,
    turns_seen: Vec<u64>,
    bypassers: Vec<usize>,
}

impl Hadzilacos {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            session: layout.array(),
            turn: layout.array(),
            bypass: layout.matrix(),
            one_bit: OneBit::new(layout),
            turns_seen: vec![0; layout.processes],
            bypassers: Vec::new(),
        }
    }
}

impl<M: Memory> Lock<M> for Hadzilacos {
    fn enter(&mut self, m: &M, session: u64) {
        let me = m.me();
        m.write(self.session.at(me), session);
        for j in m.all() {
            m.write(self.bypass.at(me, j), 0);
            self.turns_seen[j] = m.read(self.turn.at(j));
        }
        m.write(self.turn.at(me), (self.turns_seen[me] + 1) % 4);
        m.doorway_done();
        for j in m.others() {
            m.wait(|| {
                !conflicts(m.read(self.session.at(j)), session)
                    || m.read(self.turn.at(j)) != self.turns_seen[j]
                    || m.read(self.bypass.at(me, j)) == 1
            });
            if m.read(self.session.at(j)) == session {
                self.bypassers.push(j);
            }
        }
        self.one_bit.acquire(m, |j| m.read(self.session.at(j)) != session);
    }

    fn leave(&mut self, m: &M) {
        for j in self.bypassers.drain(..) {
            m.write(self.bypass.at(j, m.me()), 1);
        }
        self.one_bit.release(m);
        m.write(self.session.at(m.me()), 0);
    }
}
