//! The options that all suites take, and what they set up from them.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::programs::Programs;
use super::report::{Host, Output};
use super::sys;
use super::workload::positive_time;

/// The options that all suites take.
#[derive(Debug, clap::Args)]
pub struct Options {
    /// How long each run counts passages [default: 400ms for the goals, else 100ms]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    duration: Option<Duration>,
    /// Runs of each lock in each case [default: 5 for the goals, else 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    repeats: Option<u16>,
    /// Print JSON in place of the tables
    #[arg(long)]
    json: bool,
    /// Where to write JSON, Markdown and plots
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
    /// Use the libgme_shm.so, gmed and gmectl in this directory, and build nothing
    #[arg(long, value_name = "DIR")]
    programs: Option<PathBuf>,
}

/// What a suite measures with.
pub struct Rig {
    /// How long each run counts passages.
    pub duration: Duration,
    /// Runs of each lock in each case.
    pub repeats: usize,
    /// Where the results go.
    pub output: Output,
    directory: Option<PathBuf>,
    programs: OnceCell<Programs>,
}

impl Rig {
    /// Readies this process to run `suite`, whose defaults are `duration` and `repeats`.
    pub fn new(suite: &'static str, options: Options, duration: Duration, repeats: u16) -> Result<Self> {
        sys::prepare()?;
        if cfg!(debug_assertions) {
            eprintln!("warning: this is a debug build, so its figures mean nothing; build with --release");
        }
        let duration = options.duration.unwrap_or(duration);
        let repeats = options.repeats.unwrap_or(repeats).into();
        let output = Output::new(suite, options.out, options.json, Host::describe(duration, repeats)?)?;
        Ok(Self { duration, repeats, output, directory: options.programs, programs: OnceCell::new() })
    }

    /// gme's library and programs. The first call builds them.
    pub fn programs(&self) -> Result<&Programs> {
        if let Some(programs) = self.programs.get() {
            return Ok(programs);
        }
        let programs = match &self.directory {
            Some(directory) => Programs::load(directory)?,
            None => Programs::build()?,
        };
        Ok(self.programs.get_or_init(|| programs))
    }

    /// Every index below `count`, once for each repeat. The order rotates, so that no lock always runs first.
    pub fn turns(&self, count: usize) -> impl Iterator<Item = usize> {
        (0..self.repeats).flat_map(move |round| (0..count).map(move |place| (round + place) % count))
    }
}
