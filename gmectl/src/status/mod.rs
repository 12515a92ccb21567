//! `gmectl status`: who holds and who waits. `top` and `doctor` are built from the same parts.
//!
//! `gather` makes a [`report`], which [`json`] prints as it is. [`words`] and [`columns`] phrase it, [`grid`] and [`fit`]
//! make that fit a width, and `table` lays out the page.

pub mod columns;
pub mod fit;
mod gather;
pub mod grid;
pub mod json;
mod pool;
pub mod report;
mod table;
pub mod words;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use glob::Pattern;

use self::fit::Size;
use self::report::Report;
use self::table::Wanted;
use crate::exit::Outcome;
use crate::output::Colour;
use crate::watch::Watch;

const EXAMPLES: &str = "\
Examples:
  gmectl status --match 'gpu*'
  if gmectl status --quiet backup; then echo 'a backup is running'; fi";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub struct Args {
    /// Show only this lock or pool, with all its requests and the deadlocks that it is part of
    lock: Option<OsString>,
    /// Show only the locks whose names match GLOB, which may have *, ? and [a-z]
    #[arg(long = "match", value_name = "GLOB", value_parser = parse_glob, conflicts_with = "lock")]
    pattern: Option<Pattern>,
    /// Print nothing; exit with 0 if LOCK is held, and with 1 if it is not
    #[arg(short, long, requires = "lock", conflicts_with_all = ["json", "pattern"])]
    quiet: bool,
    /// Print JSON, which includes the idle locks
    #[arg(long)]
    json: bool,
    /// Show idle locks too
    #[arg(short, long)]
    all: bool,
    /// Lay the output out for a terminal of so many columns, even in a pipe
    #[arg(long, value_name = "COLUMNS", value_parser = clap::value_parser!(u16).range(20..))]
    width: Option<u16>,
}

fn parse_glob(text: &str) -> Result<Pattern, String> {
    // A name is not a path, so ** means no more than *.
    let mut characters: Vec<_> = text.chars().collect();
    characters.dedup_by(|a, b| (*a, *b) == ('*', '*'));
    Pattern::new(&String::from_iter(characters))
        .map_err(|error| format!("{}; write [[] for a bracket", error.msg))
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let only =
        args.lock.as_ref().map(|name| gme_shm::check_lock_name(name.as_encoded_bytes())).transpose()?;
    let mut watch = Watch::new(segment);
    if let Some(name) = only.filter(|_| args.quiet) {
        return Ok(if watch.is_held(name)? { ExitCode::SUCCESS } else { ExitCode::FAILURE });
    }
    let mut look = watch.look()?;
    if let Some((name, client)) = only.zip(watch.client()) {
        // A mark whose lock has no slot is found only by its name.
        look.snapshot.locks.retain(|lock| lock.name != name);
        look.snapshot.locks.extend(client.snapshot_of(name)?.locks);
    }
    let mut report = Report::from(&look);
    report
        .keep(|name| only.is_none_or(|only| only == name) && args.pattern.iter().all(|it| it.matches(name)));
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        json::write(&mut out, &report)?;
    } else {
        let wanted = only.map_or(if args.all { Wanted::All } else { Wanted::NotIdle }, Wanted::Named);
        let terminal = Size::of_output();
        let size = args.width.map(|width| Size { width: width.into(), ..terminal.unwrap_or(Size::USUAL) });
        let lines = table::lines(&report, wanted, size.or(terminal), Colour::of(&io::stdout()));
        lines.iter().try_for_each(|line| writeln!(out, "{line}"))?;
    }
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
