//! The group lock of Jayanti, Petrovic and Tan (He, figure 2.9): Hadzilacos's in linear space, since a turn that
//! advances only under conflict cannot wrap around unseen.
//!
//! The prose counts modulo 11, but the listing and the declared range 0 to 11 agree on 12. Line 15 takes a process
//! that has just left for a rival, which line 17 then does not wait for; here both use the test of line 17.

use crate::algorithms::mutex::OneBit;
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts};

pub struct Jpt {
    session: Array,
    turn: Array,
    one_bit: OneBit,
    turns_seen: Vec<u64>,
}

impl Jpt {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            session: layout.array(),
            turn: layout.array(),
            one_bit: OneBit::new(layout),
            turns_seen: vec![0; layout.processes],
        }
    }
}

impl<M: Memory> Lock<M> for Jpt {
    fn enter(&mut self, m: &M, session: u64) {
        let me = m.me();
        let is_rival = |j| conflicts(m.read(self.session.at(j)), session);
        m.write(self.session.at(me), session);
        for j in m.all() {
            self.turns_seen[j] = m.read(self.turn.at(j));
        }
        if m.others().any(is_rival) {
            m.write(self.turn.at(me), (self.turns_seen[me] + 1) % 12);
        }
        m.doorway_done();
        for j in m.others() {
            m.wait(|| !is_rival(j) || m.read(self.turn.at(j)) != self.turns_seen[j]);
        }
        self.one_bit.acquire(m, is_rival);
    }

    fn leave(&mut self, m: &M) {
        self.one_bit.release(m);
        m.write(self.session.at(m.me()), 0);
    }
}
