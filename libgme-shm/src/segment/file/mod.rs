//! The segment's file: where it is, whether to trust it, making it, and one client's attachment to it.
//!
//! Invariants:
//!
//! 1. A client writes its id into no record before it has seen its own proof of life from another descriptor.
//! 2. A client that may take locks announces its file on the directory, and then sees that the file still has its
//!    name. So the clients of any later file of that name find the announcement.

mod announcement;
mod attachment;
mod connecting;
mod creation;
mod location;
mod predecessors;
mod renewal;
mod trust;

pub(crate) use announcement::NameClaim;
pub use announcement::is_segment_in_use;
#[cfg(test)]
pub(crate) use announcement::name_byte;
pub(crate) use attachment::{Attachment, DAEMON_BYTE};
pub(crate) use connecting::Service;
pub use creation::Draft;
pub(crate) use creation::{random, share};
pub(crate) use location::is_made_by_clients;
pub use location::{default_segment, segment_path};
pub(crate) use predecessors::Predecessors;
pub use trust::check_segment_place;
