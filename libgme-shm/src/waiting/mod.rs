//! Waiting for a grant.

#[cfg(feature = "async")]
pub(crate) mod listener;
pub(crate) mod naps;
mod patience;
mod spin;
pub(crate) mod steps;
