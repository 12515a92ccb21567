//! `gmectl` runs commands under a gme lock and shows who is waiting for whom.
//!
//! Each subcommand is a module with its `Args` and a `run`. It writes with `writeln!`, so that a closed pipe is an
//! error like any other, and leaves the reporting of errors to [`exit`].

#![forbid(unsafe_code)]

mod cli;
mod completions;
mod demo;
mod doctor;
mod exit;
mod interrupt;
mod man;
mod metrics;
mod output;
mod run;
mod set;
mod status;
mod time;
mod top;
mod watch;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};

fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(cli) => dispatch(cli).unwrap_or_else(|error| exit::report(&error)),
        Err(error) => exit::report_usage(&error),
    }
}

fn dispatch(Cli { segment, command }: Cli) -> exit::Outcome {
    match command {
        Command::Run(args) => run::run(&segment, &args),
        Command::Set(args) => set::run(&segment.name()?, &args),
        Command::Demo => demo::run(),
        Command::Status(args) => status::run(&segment.name()?, &args),
        Command::Top(args) => top::run(&segment.name()?, &args),
        Command::Metrics => metrics::run(&segment.name()?),
        Command::Doctor(args) => doctor::run(&segment.name()?, &args),
        Command::Completions(args) => completions::run(&args),
        Command::Man(args) => man::run(&args),
    }
}
