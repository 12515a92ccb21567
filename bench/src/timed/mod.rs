//! Times locks with real processes. `bench/README.md` has the commands and the method.
//!
//! A suite ([`goals`] or [`sweep`]) asks for `run`s. In each, a crew of forked `worker`s drives one of the
//! `locks` through a `workload`, while a `witness` checks exclusion. `report` writes up the results.
//!
//! The suites fork, so they refuse to run in a process that has a second thread.

pub mod goals;
mod library;
mod locks;
mod outcome;
mod programs;
mod report;
mod rig;
mod run;
mod segment;
mod stats;
pub mod sweep;
mod sys;
mod witness;
mod worker;
mod workload;
