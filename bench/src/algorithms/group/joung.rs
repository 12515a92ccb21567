//! Joung's group lock (He, figures 2.1 to 2.6): sessions take turns in a ring, and the first process in
//! captures the others of its session.

use crate::algorithms::{Array, Layout, Lock, Memory, Var, conflicts, pair, unpair};

const REQUEST: u64 = 1;
const IN_CS: u64 = 2;

pub struct Joung {
    /// The session that has priority, less one.
    turn: Var,
    /// Pairs of state and session, or 0 for no request.
    flag: Array,
    /// The session in which each process was captured.
    successor: Array,
    sessions: u64,
}

impl Joung {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            turn: layout.var(),
            flag: layout.array(),
            successor: layout.array(),
            sessions: layout.sessions,
        }
    }

    fn turn(&self, m: &impl Memory) -> u64 {
        m.read(self.turn) + 1
    }

    fn requested(&self, m: &impl Memory, process: usize) -> u64 {
        unpair(m.read(self.flag.at(process))).1
    }

    /// The first requested session in the ring, starting at `from`.
    ///
    /// Figure 2.3 puts `from` itself last, and reduces its minimum modulo m while still comparing with it.
    /// This follows the prose.
    fn next_session(&self, m: &impl Memory, from: u64) -> u64 {
        let requests = m.all().map(|j| self.requested(m, j)).filter(|&session| session != 0);
        requests.min_by_key(|&session| (session < from, session)).unwrap_or(from)
    }

    fn none_in_cs(&self, m: &impl Memory, session: u64) -> bool {
        m.others().all(|j| {
            let (state, theirs) = unpair(m.read(self.flag.at(j)));
            state != IN_CS || theirs == session
        })
    }

    /// Figure 2.5 assigns to `Successor` where it means to compare, and would take an idle process, whose session
    /// and successor are both 0, for a captured one. The prose asks for a conflicting request.
    fn no_successor(&self, m: &impl Memory, session: u64) -> bool {
        m.others().all(|j| {
            let theirs = self.requested(m, j);
            !conflicts(theirs, session) || m.read(self.successor.at(j)) != theirs
        })
    }

    fn turn_allows(&self, m: &impl Memory, session: u64) -> bool {
        let turn = self.turn(m);
        turn == session || m.others().all(|j| self.requested(m, j) != turn)
    }
}

impl<M: Memory> Lock<M> for Joung {
    fn enter(&mut self, m: &M, session: u64) {
        let (flag, successor) = (self.flag.at(m.me()), self.successor.at(m.me()));
        let captured = || m.read(successor) == session;
        m.write(flag, pair(REQUEST, session));
        m.write(successor, 0);
        m.doorway_done();
        loop {
            m.wait(|| captured() || self.next_session(m, self.turn(m)) == session);
            m.write(flag, pair(IN_CS, session));
            // Exclusion depends on the order of these tests.
            if captured()
                || self.none_in_cs(m, session)
                    && self.no_successor(m, session)
                    && self.turn_allows(m, session)
            {
                break;
            }
            m.write(flag, pair(REQUEST, session));
            m.pause();
        }
        if !captured() {
            m.write(self.turn, self.next_session(m, session % self.sessions + 1) - 1);
            for j in m.others().filter(|&j| self.requested(m, j) == session) {
                m.write(self.successor.at(j), session);
            }
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.flag.at(m.me()), 0);
    }
}
