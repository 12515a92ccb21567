//! `gmectl metrics`: what `gmed` serves over HTTP, without the daemon.

use std::io::{self, Write};
use std::process::ExitCode;

use gme_shm::status::Metrics;

use crate::exit::Outcome;
use crate::watch::{Look, Watch};

const EXAMPLES: &str = "\
Examples:
  gmectl metrics | grep gme_waiters
  gmectl metrics > gme.tmp && mv gme.tmp gme.prom";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub struct Args {
    /// Give every lock its series, and not only the busiest 130 at most
    #[arg(short, long)]
    all: bool,
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let Look { snapshot, deadlocks, .. } = Watch::new(segment).look()?;
    let metrics = Metrics::new(&snapshot, &deadlocks);
    io::stdout().write_all(if args.all { metrics.unbounded() } else { metrics }.to_string().as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
