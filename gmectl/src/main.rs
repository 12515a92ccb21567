//! `gmectl` runs commands under a gme lock and shows who is waiting for whom.
//!
//! Each subcommand is a module with its `Args` and a `run`. It writes with `writeln!`, so that a closed pipe is an
//! error like any other, and leaves the reporting of errors to [`exit`].

#![forbid(unsafe_code)]

mod clear;
mod cli;
mod completions;
mod demo;
mod doctor;
mod exit;
mod flock;
mod interrupt;
mod man;
mod metrics;
mod output;
mod run;
mod segment;
mod set;
mod status;
mod time;
mod top;
mod watch;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::Cli;

fn main() -> ExitCode {
    if let Some(code) = flock::run_if_called() {
        return code;
    }
    match Cli::try_parse() {
        Ok(cli) => cli::dispatch(cli).unwrap_or_else(|error| exit::report(&error)),
        Err(error) => exit::report_usage(&error),
    }
}
