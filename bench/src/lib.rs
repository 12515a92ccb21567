//! Times gme beside its peers and counts remote memory references.

pub mod algorithms;
pub mod rmr;
pub mod timed;
