//! The tables that all clients share: locks by name, each lock's seats, and the latest deaths.

mod deaths;
mod directory;
mod holders;
mod process;
mod seats;

pub use deaths::{Death, Fate};
pub use process::Process;
pub(crate) use seats::SeatList;
