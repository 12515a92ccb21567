//! Figure 5.9: figure 5.6 with bounded variables. One bit can name the passage, because a process captures only
//! under conflict, when nobody can get far ahead of it.

use super::capture_by_number::capture_all;
use super::{AbortableMutex, Barricades, mutex_qualified};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts, pair, unpair};

pub struct CaptureByBit {
    /// Pairs of session and passage, or 0 for no request.
    status: Array,
    /// The passage in which each process is captured, or 0 for the figure's -1.
    capture: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
    /// Alternates between 1 and 2, for the figure's 0 and 1.
    passage: u64,
}

impl CaptureByBit {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            status: layout.array(),
            capture: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
            passage: 1,
        }
    }
}

impl<M: Memory> Lock<M> for CaptureByBit {
    fn enter(&mut self, m: &M, session: u64) {
        let status = |j| unpair(m.read(self.status.at(j)));
        let capture = |j| m.read(self.capture.at(j));
        let is_rival = |j| conflicts(status(j).0, session);
        self.passage = 3 - self.passage;
        m.write(self.capture.at(m.me()), 0);
        m.write(self.status.at(m.me()), pair(session, self.passage));
        self.mutex.doorway(m);
        self.barricades.raise(m, is_rival);
        m.doorway_done();
        let captain = mutex_qualified(m, &mut self.mutex, || {
            self.barricades.conflict_free(m) || capture(m.me()) == self.passage
        });
        self.barricades.outwait(m, |j| {
            let (theirs, passage) = status(j);
            let captured_in = capture(j);
            conflicts(theirs, session) && passage == captured_in && status(j) == (theirs, passage)
        });
        if captain && m.others().any(is_rival) {
            capture_all(m, self.status, self.capture, session);
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.status.at(m.me()), 0);
        self.barricades.lower(m);
        self.mutex.leave(m);
    }
}
