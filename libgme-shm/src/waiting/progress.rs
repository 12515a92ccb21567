//! Whether the queue moves, for a thread that yields only while it does.

use crate::route::Route;
use crate::sys::Nanos;

/// The ticket that the lock was last seen to serve, and since when.
pub(super) struct Progress {
    serving: u64,
    since: Nanos,
}

impl Progress {
    pub fn watch(route: &Route, now: Nanos) -> Self {
        Self { serving: route.lock().serving.load(), since: now }
    }

    /// Looks again, and says for how long the queue has stood still.
    pub fn standstill(&mut self, route: &Route, now: Nanos) -> Nanos {
        let seen = Self::watch(route, now);
        if seen.serving != self.serving {
            *self = seen;
        }
        now.saturating_sub(self.since)
    }

    pub fn has_reached(&self, ticket: u64) -> bool {
        self.serving >= ticket
    }
}
