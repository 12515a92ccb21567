//! Pools: any K of N locks.
//!
//! Most tests drive several requests from one thread, a step at a time, so that each sees one exact order of events.

mod affinity;
mod crowds;
mod deaths;
mod lists;
mod order;
mod policies;
mod status;
mod succession;
mod support;
mod tasks;
