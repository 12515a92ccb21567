//! Figure 6.3: any fixed number of sessions, as a binary tree of two-session locks.
//!
//! The scan shows the floor of M / 2 as an absolute value, and the prose starts the right half at the ceiling,
//! which for even M is in the left half too. The right half starts just above the floor.

use super::TwoSessions;
use crate::algorithms::{Layout, Lock, Memory};

/// The lock for one session is empty.
pub struct SessionTree(Option<Box<Fork>>);

struct Fork {
    halves: [SessionTree; 2],
    left_sessions: u64,
    contest: TwoSessions,
    side: usize,
}

impl SessionTree {
    pub fn new(layout: &mut Layout) -> Self {
        Self::over(layout.sessions, layout)
    }

    fn over(sessions: u64, layout: &mut Layout) -> Self {
        Self((sessions > 1).then(|| {
            let left_sessions = sessions / 2;
            let halves = [Self::over(left_sessions, layout), Self::over(sessions - left_sessions, layout)];
            Box::new(Fork { halves, left_sessions, contest: TwoSessions::new(layout), side: 0 })
        }))
    }
}

impl<M: Memory> Lock<M> for SessionTree {
    fn enter(&mut self, m: &M, session: u64) {
        let Some(fork) = &mut self.0 else { return };
        let side = u64::from(session > fork.left_sessions);
        fork.side = side as usize;
        fork.halves[fork.side].enter(m, session - side * fork.left_sessions);
        fork.contest.enter(m, side + 1);
    }

    fn leave(&mut self, m: &M) {
        let Some(fork) = &mut self.0 else { return };
        fork.contest.leave(m);
        fork.halves[fork.side].leave(m);
    }
}
