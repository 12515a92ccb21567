//! The one slow path.

mod freeze;
pub(crate) mod order;
pub(crate) mod rebuild;
pub(crate) mod retire;
