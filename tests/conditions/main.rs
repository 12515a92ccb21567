//! Conditions, and the segments that `gme.multiprocessing` keeps them in, with real processes.

#[path = "../kills/fail_point.rs"]
#[allow(dead_code, reason = "the lock's own kill tests use the rest")]
mod fail_point;
mod faults;
mod nameless;
mod promises;
