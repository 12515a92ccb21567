//! Published locks, for comparison only. Each is written once, over [`Memory`], and runs both in the
//! simulator and, as a [`Participant`], on real shared memory.
//!
//! The sources, as the files cite them:
//!
//! - *He*: Yuan He, "Group Mutual Exclusion in Linear Time and Space" (thesis, 2014).
//! - *Danek*: Robert Danek, "Local-Spin Group Mutual Exclusion Algorithms" (thesis, 2004).
//! - *Lynch*: notes on Nancy Lynch, "Distributed Algorithms".
//! - *Solving Mutual Exclusion*: the textbook chapter of that title.
//!
//! Processes are numbered from 0 and sessions from 1; session 0 means "no request". Line numbers in comments
//! are those of the cited figure.

mod danek;
mod group;
mod memory;
mod mutex;
mod shared;
mod table;

pub use memory::{Array, Layout, Matrix, Memory, Part, Place, Var};
pub use shared::{Participant, SharedMemory};
pub use table::{Algorithm, Kind, Property, all};

/// One process's side of a lock: the names of the shared variables, and its private ones.
pub trait Lock<M: Memory> {
    /// The entry section. A mutex ignores `session`.
    fn enter(&mut self, m: &M, session: u64);
    /// The exit section.
    fn leave(&mut self, m: &M);
}

/// Whether `theirs` is a request that cannot be inside together with `mine`.
fn conflicts(theirs: u64, mine: u64) -> bool {
    theirs != 0 && theirs != mine
}

/// A record of two fields in one word, so that it is read and written at once. `low` has 40 bits.
fn pair(high: u64, low: u64) -> u64 {
    high << 40 | low
}

/// The fields of a [`pair`].
fn unpair(word: u64) -> (u64, u64) {
    (word >> 40, word & ((1 << 40) - 1))
}

/// One more than the largest value that any process holds in `array`.
fn above_all(m: &impl Memory, array: Array) -> u64 {
    1 + m.all().map(|j| m.read(array.at(j))).max().unwrap_or(0)
}
