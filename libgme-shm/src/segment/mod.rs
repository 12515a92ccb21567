//! The segment: its format, its file, and the tables of locks and seats in it. Nothing here knows how a queue works.
//!
//! ```text
//! | header | directory: a word per lock | lock records | arena of seats, node 0 | arena, node 1 | ...
//! ```
//!
//! Any process that can write the file can write anything there at any time. So the memory is reached through
//! atomics alone, every index read from it is checked, and every walk over it is bounded.

mod attachment;
mod deaths;
mod directory;
mod draft;
pub(crate) mod file;
#[cfg(test)]
mod frozen;
pub(crate) mod layout;
#[cfg(feature = "async")]
pub(crate) mod listener;
mod map;
mod process;
mod seats;
mod shape;
mod text;
pub(crate) mod words;

pub(crate) use attachment::{Attachment, DAEMON_BYTE};
pub use deaths::{Death, Fate};
pub use draft::Draft;
pub(crate) use draft::{random, share};
pub(crate) use map::{Place, Segment};
pub use process::Process;
pub(crate) use seats::SeatList;
pub use shape::Capacity;
pub(crate) use shape::Shape;
