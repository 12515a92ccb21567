//! Conditions, with real processes.

#[path = "../kills/fail_point.rs"]
#[allow(dead_code, reason = "the lock's own kill tests use the rest")]
mod fail_point;
mod faults;
mod promises;
