//! Times gme beside its peers and counts remote memory references.

pub mod algorithms;
mod chart;
pub mod rmr;
pub mod timed;
