//! The words that pack several facts, so that one atomic step changes them together. Zero is each one's empty value.

mod ids;
mod protocol;
mod tables;

pub(crate) use ids::{CLIENT_MASK, ClientId, LockId, NodeId, SeatId};
pub(crate) use protocol::{Control, Hand, Link, Owner, Phase, State, Terms};
pub(crate) use tables::{ArchivedMark, Entry, Reach};
