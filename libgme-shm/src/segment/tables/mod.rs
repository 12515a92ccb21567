//! The tables that all clients share: locks by name, each lock's seats, the marks of locks that have no slot, and the
//! latest deaths.
//!
//! There is no lock to change them under, and a client may die or stop after any write. Invariants:
//!
//! 1. At most one live slot has a given name ([`directory`]).
//! 2. While every client keeps the index, a live name lies within the reach of its home ([`index`]).
//! 3. A slot keeps its name while it has a seat ([`seats`]).
//! 4. A holder-died mark is in the archive before its slot is claimed, and back in a slot before it leaves the archive
//!    ([`archive`]).

mod archive;
mod deaths;
mod directory;
mod heritage;
mod holders;
mod index;
mod occupancy;
mod process;
mod seats;
mod vacancy;

pub use deaths::{Death, Fate};
pub(crate) use heritage::Preset;
pub use heritage::{Heritage, Settings};
pub use occupancy::{Occupancy, Occupant};
pub use process::Process;
pub(crate) use seats::SeatList;
