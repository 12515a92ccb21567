//! Waiting for a notice, under a lock.
