//! Support for the tests that run real processes. Everything here panics on failure, and nothing outlives its test.
//!
//! | To | Use |
//! |---|---|
//! | find `gmed`, `gmectl` and the C library | [`built`] |
//! | run any program | [`Process`] |
//! | run `gmed` | [`Daemon`] |
//! | have another process hold or await a lock | [`Puppet`] |
//! | wait for a condition | [`wait_until`], [`wait_for`], [`wait_for_queue`] |
//! | fork, mount or use `user-UID` safely | [`isolate`], [`Fork`] |

pub mod built;
mod daemon;
pub mod fork;
pub mod isolate;
mod process;
pub mod puppet;
pub mod seccomp;
mod segment;
mod wait;

pub use daemon::Daemon;
pub use fork::Fork;
pub use process::{Output, Process};
pub use puppet::{Ask, Order, Puppet};
pub use segment::{SegmentName, lock_status, scratch, wait_for_queue};
pub use wait::{DEADLINE, wait_for, wait_until};
