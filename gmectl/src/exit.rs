//! Exit codes, and how an error becomes one. The numbers are those of sysexits.h, as in flock(1).

use std::io;
use std::process::ExitCode;

use gme_shm::Error;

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
    let _ = error.print();
    if error.use_stderr() { USAGE.into() } else { ExitCode::SUCCESS }
}

fn code_of(error: &Error) -> u8 {
    match error {
        Error::BadName { .. } | Error::Invalid(_) => USAGE,
        Error::OutOfSeats { .. } | Error::OutOfLocks { .. } => FULL,
        _ => NO_SEGMENT,
    }
}
