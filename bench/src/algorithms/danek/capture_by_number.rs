//! Figure 5.6: figure 5.2 with reads and writes alone. A capture names the passage that it is meant for, so a
//! late one does no harm.

use super::{AbortableMutex, Barricades, mutex_qualified};
use crate::algorithms::{Array, Layout, Lock, Memory, conflicts, pair, unpair};

pub struct CaptureByNumber {
    /// Pairs of session and passage, or 0 for no request.
    status: Array,
    /// The passage in which each process was last captured.
    capture: Array,
    barricades: Barricades,
    mutex: AbortableMutex,
    passage: u64,
}

impl CaptureByNumber {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            status: layout.array(),
            capture: layout.array(),
            barricades: Barricades::new(layout),
            mutex: AbortableMutex::new(layout),
            passage: 0,
        }
    }
}

impl<M: Memory> Lock<M> for CaptureByNumber {
    fn enter(&mut self, m: &M, session: u64) {
        let status = |j| unpair(m.read(self.status.at(j)));
        let capture = |j| m.read(self.capture.at(j));
        self.passage += 1;
        m.write(self.status.at(m.me()), pair(session, self.passage));
        self.mutex.doorway(m);
        self.barricades.raise(m, |j| conflicts(status(j).0, session));
        m.doorway_done();
        let captain = mutex_qualified(m, &mut self.mutex, || {
            self.barricades.conflict_free(m) || capture(m.me()) == self.passage
        });
        self.barricades.outwait(m, |j| {
            let captured_in = capture(j);
            let (theirs, passage) = status(j);
            conflicts(theirs, session) && passage == captured_in
        });
        if captain {
            capture_all(m, self.status, self.capture, session);
        }
    }

    fn leave(&mut self, m: &M) {
        m.write(self.status.at(m.me()), 0);
        self.barricades.lower(m);
        self.mutex.leave(m);
    }
}

/// Lines 28 to 33: captures the present passage of every process that requests `session`.
pub fn capture_all(m: &impl Memory, status: Array, capture: Array, session: u64) {
    for j in m.others() {
        let (theirs, passage) = unpair(m.read(status.at(j)));
        if theirs == session {
            m.write(capture.at(j), passage);
        }
    }
}
