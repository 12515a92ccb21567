//! `gmectl status`: who holds and who waits. [`report`] reads, [`words`] phrases, and [`table`] and [`json`] print.

pub mod json;
pub mod report;
pub mod table;
pub mod words;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use self::report::Report;
use crate::exit::Outcome;
use crate::output::Colour;
use crate::watch::Watch;

#[derive(clap::Args)]
pub struct Args {
    /// Show only this lock, and the deadlocks that it is part of
    lock: Option<OsString>,
    /// Print JSON, which includes the idle locks
    #[arg(long)]
    json: bool,
    /// Show idle locks too
    #[arg(short, long)]
    all: bool,
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let only =
        args.lock.as_ref().map(|name| gme_shm::check_lock_name(name.as_encoded_bytes())).transpose()?;
    let mut look = Watch::new(segment).look()?;
    if let Some(name) = only {
        look.snapshot.locks.retain(|lock| lock.name == name);
        look.deadlocks.retain(|deadlock| deadlock.steps.iter().any(|step| step.lock == name));
    }
    let report = Report::from(&look);
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        json::write(&mut out, &report)?;
    } else {
        table::write(&mut out, &report, only, args.all, Colour::of(&io::stdout()))?;
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
