//! The C interface. `include/gme.h` is its documentation. It converts arguments and errors, and has no logic of a lock.
//!
//! Every function here has the same contract: a pointer is null, or is what the header says and has not been closed.

#![allow(clippy::missing_safety_doc, reason = "the module's documentation has the one contract")]

mod boundary;
mod client;
mod codes;
#[cfg(test)]
mod header;
mod lock;
mod pool;
