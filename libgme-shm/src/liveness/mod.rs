//! Noticing deaths.

mod patrol;
pub(crate) mod sweep;
