//! The segment's file: where it is, whether to trust it, making it, and one client's attachment to it.

mod attachment;
mod creation;
mod location;

pub(crate) use attachment::{Attachment, DAEMON_BYTE};
pub use creation::Draft;
pub(crate) use creation::{random, share};
#[cfg(test)]
pub(crate) use location::name_byte;
pub(crate) use location::{NameMark, own_segment};
pub use location::{default_segment, segment_path};
