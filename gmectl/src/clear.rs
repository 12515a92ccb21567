//! `gmectl clear`: forgetting that a holder died.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;

use clap::ValueHint;
use gme_shm::Client;

use crate::exit::Outcome;
use crate::output::note;

const EXAMPLES: &str = "\
Examples:
  gmectl clear index
      Stop telling the holders of index that one died, once you have repaired its data.
  gmectl clear --all
      Do the same for every lock.";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES, override_usage = "gmectl clear [OPTIONS] <LOCK>... | --all")]
pub struct Args {
    /// The locks' names
    #[arg(value_name = "LOCK", required_unless_present = "all", value_hint = ValueHint::Other)]
    locks: Vec<OsString>,

    /// Clear the mark of every lock, and say how many had one
    #[arg(long, conflicts_with = "locks")]
    all: bool,
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let names = args.locks.iter().map(|name| gme_shm::check_lock_name(name.as_bytes()));
    let (names, client) = (names.collect::<Result<Vec<_>, _>>()?, Client::connect_to(segment)?);
    for name in names {
        if !client.clear_mark(name)? {
            note(format_args!("{name:?} had no mark"));
        }
    }
    if args.all {
        let count = client.clear_all_marks()?;
        writeln!(io::stdout(), "cleared {count} mark{}", if count == 1 { "" } else { "s" })?;
    }
    Ok(ExitCode::SUCCESS)
}
