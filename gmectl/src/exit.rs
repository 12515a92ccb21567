//! Exit codes, and how an error becomes one. The numbers are those of sysexits.h, as in flock(1).

use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ContextValue;
use gme_shm::Error;
use gme_shm::status::Plain;

use crate::output;

/// How a subcommand ends.
pub type Outcome = anyhow::Result<ExitCode>;

/// The command line is wrong.
pub const USAGE: u8 = 64;
/// The segment is missing, forbidden, damaged or out of service.
pub const NO_SEGMENT: u8 = 66;
/// The command could not be started.
pub const CANNOT_EXECUTE: u8 = 69;
/// The segment has no seat or lock left.
pub const FULL: u8 = 71;
/// Reading or writing failed.
pub const IO: u8 = 74;

/// What a shell reports for a process that `signal` killed.
pub fn for_signal(signal: i32) -> ExitCode {
    ExitCode::from(128 | signal as u8)
}

/// Prints an error, unless it is only that the reader of our output has left, and gives its exit code.
pub fn report(error: &anyhow::Error) -> ExitCode {
    if error.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    output::note(format_args!("{error:#}"));
    error.downcast_ref().map_or(IO, code_of).into()
}

/// Prints what the parser has to say, which may be the help that was asked for.
pub fn report_usage(error: &clap::Error) -> ExitCode {
    let is_risky = std::env::args_os().any(|word| word.to_string_lossy().chars().any(Plain::escapes));
    let _ = match (is_risky, error.use_stderr()) {
        (false, _) => error.print(),
        (true, true) => io::stderr().write_all(defused(error).as_bytes()),
        (true, false) => io::stdout().write_all(defused(error).as_bytes()),
    };
    if error.use_stderr() { USAGE.into() } else { ExitCode::SUCCESS }
}

/// The parser quotes the arguments as they are. This is its message with those escaped, and with no colour.
fn defused(error: &clap::Error) -> String {
    let mut text = error.render().ansi().to_string();
    for (_, value) in error.context() {
        if let ContextValue::String(word) = value {
            // With the end of its colour, since a bare line end or escape would match the parser's own.
            text = text.replace(&format!("{word}\x1b[0m"), &format!("{}\x1b[0m", Plain(word)));
        }
    }
    output::harmless(&clap::builder::StyledStr::from(text).to_string())
}

fn code_of(error: &Error) -> u8 {
    match error {
        Error::BadName { .. } | Error::Invalid(_) | Error::BadPool(_) => USAGE,
        Error::OutOfSeats { .. } | Error::OutOfLocks { .. } => FULL,
        _ => NO_SEGMENT,
    }
}
