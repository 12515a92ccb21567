//! The paper's queue: Algorithm 1 of Maor and Taubenfeld, *Constant RMR Group Mutual Exclusion for Arbitrarily Many
//! Processes and Sessions*. It knows nothing of clocks, deaths or policies.
//!
//! ```text
//!   head ──► [a, enabled] ──► [a, enabled] ──► [b] ──► [exclusive] ◄── tail
//! ```
//!
//! | Lines of Algorithm 1 | Here |
//! |---|---|
//! | 1 to 25: join the queue, and enter or wait | [`enter`] |
//! | 26 to 34: help a successor of the same session | [`admit`] |
//! | 36 and 49: the exit lock | [`gate`] |
//! | 37 to 50: move the head on | [`leave`] |
//! | not in the paper: a new queue, for a repair | [`relink`] |
//!
//! | In the paper | Here |
//! |---|---|
//! | a process | a [`Member`], which has a seat |
//! | `session` | `Node::key` |
//! | `next`; `status` is `ENABLED`; `active` is `NO` | one word, `Node::link`: the successor; `ENABLED`; `PASSED` |
//! | `go` | the seat's state is `Granted`, or `Relay` if the waiter is to do lines 26 to 34 itself |
//! | `Nodes[current]` | `Seat::hand` |
//!
//! Invariants:
//!
//! 1. A member uses nodes, head, tail and gate only while its seat is `busy` and it has since seen the lock thawed.
//!    A repairer uses them only after it froze the lock and has since seen every live seat not busy. Each side
//!    publishes its write before its read, so at least one sees the other.
//! 2. Each wait gets exactly one grant. The link, the enabling and the passing all change one word, and whoever comes
//!    second there grants.
//! 3. A node is queued again only by the leaver that removed it, two passages later. By then its successor is done
//!    with it, having been ahead of that leaver in the queue.
//! 4. No step waits for another process. One that cannot be finished says so in its [`Aftermath`].

mod admit;
mod enter;
mod gate;
mod leave;
mod relink;
mod sleepers;

pub(crate) use enter::Arrival;
pub(crate) use relink::{Position, relink};
pub(crate) use sleepers::Sleepers;

use crate::segment::Place;
use crate::segment::format::layout::Key;

/// One process of the paper: a seat at a lock, and the session that it asks for.
pub(crate) struct Member {
    place: Place,
    key: Key,
}

/// What a step leaves for its caller to do, once the seat is no longer busy.
#[derive(Default)]
#[must_use]
pub(crate) struct Aftermath {
    pub sleepers: Sleepers,
    /// The queue was out of use or unsound, or the step gave up half-way. It must be built anew.
    pub needs_repair: bool,
}

impl Member {
    /// A member that asks to be alone, as its fresh seat says.
    pub fn new(place: Place) -> Self {
        Self { key: Key::exclusive(place.seat_id), place }
    }

    #[inline(always)]
    pub fn place(&self) -> &Place {
        &self.place
    }

    #[inline(always)]
    pub fn is_exclusive(&self) -> bool {
        self.key.is_exclusive()
    }

    /// Sets the session of the next request. The seat must be idle.
    #[inline(always)]
    pub fn set_key(&mut self, key: Key) {
        self.key = key;
        self.place.seat().key.store(key);
    }

    /// Invariant 1: runs `step` with the seat busy, and tells it whether the queue is in use. A death in there leaves
    /// the queue in any state, and the seat is found busy and dead.
    #[inline(always)]
    fn while_busy<T>(&self, step: impl FnOnce(bool) -> T) -> T {
        self.place.seat().busy.publish(1);
        let result = step(!self.place.lock().control.load().is_frozen());
        self.place.seat().busy.publish(0);
        result
    }
}
