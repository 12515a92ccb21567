//! The segment: its format, its file, and the tables of locks and seats in it. Nothing here knows how a queue works.
//!
//! ```text
//! | header | directory: a word per lock | lock records | arena of seats, node 0 | arena, node 1 | ...
//! ```
//!
//! Any process that can write the file can write anything there at any time. So the memory is reached through
//! atomics alone, every index read from it is checked, and every walk over it is bounded.

pub(crate) mod file;
pub(crate) mod format;
pub(crate) mod pool_tags;
pub(crate) mod sleepers;
pub(crate) mod tables;
mod view;

pub use file::Draft;
pub(crate) use file::{Attachment, DAEMON_BYTE, random, share};
pub use format::Capacity;
pub(crate) use format::{Place, Segment, Shape};
pub use tables::{Death, Fate, Heritage, Occupancy, Occupant, Process, Settings};
pub(crate) use tables::{Preset, SeatList};
pub(crate) use view::LockView;
