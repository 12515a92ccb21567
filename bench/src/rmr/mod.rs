//! Counts remote memory references per passage, in a deterministic simulator.
//!
//! A lock (`subject`) runs on a `machine` whose processes are coroutines. A `scenario` says what they ask for,
//! and a `schedule` who moves next. The `meter` prices each access, and the `referee` watches for broken
//! promises. `shipped` puts gme itself on the machine. `docs/internals/comparison.md` has the method and the results.

mod machine;
mod measure;
mod meter;
mod page;
mod plot;
mod referee;
mod scenario;
mod schedule;
mod script;
mod set;
mod shipped;
mod subject;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::RangedU64ValueParser;

use measure::{Effort, Row};
use meter::Model;
use subject::Subject;

/// The command line of `gme-bench rmr`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Print the rows as a JSON array
    #[arg(long)]
    json: bool,
    /// Numbers of processes, each from 2 to 256
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "2,4,16,64,256")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(2..=set::MAX_PROCESSES as u64))]
    processes: Vec<usize>,
    /// Measure only these locks [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    algorithms: Vec<String>,
    /// Passages that each process makes in one run
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=10_000))]
    passages: usize,
    /// Repeat the schedules with new seeds until each lock has taken this many steps at each size
    #[arg(long, value_name = "N", default_value_t = 500_000, value_parser = clap::value_parser!(u64).range(1..))]
    steps: u64,
    /// The same seed gives the same rows
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Where to draw the plot, as SVG
    #[arg(long, value_name = "FILE", default_value = "target/bench/rmr.svg")]
    plot: PathBuf,
    /// Also refresh the counts in the tables of this Markdown page
    #[arg(long, value_name = "FILE")]
    page: Option<PathBuf>,
}

/// Measures, prints the rows and draws the plot.
pub fn run(mut args: Args) -> Result<()> {
    args.processes.sort_unstable();
    args.processes.dedup();
    let subjects = select(&args.algorithms)?;
    let effort = Effort { passages: args.passages, steps: args.steps, seed: args.seed };
    let rows = measure::measure_all(&subjects, &args.processes, effort)?;
    ensure!(!rows.is_empty(), "none of those locks serves that many processes");

    match print(&rows, args.json) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        printed => printed.context("cannot print the rows")?,
    }
    let failure = || format!("cannot draw {}", args.plot.display());
    if let Some(directory) = args.plot.parent() {
        std::fs::create_dir_all(directory).with_context(failure)?;
    }
    std::fs::write(&args.plot, plot::svg(&rows, &args.algorithms, &args.processes)?).with_context(failure)?;
    eprintln!("drew {}", args.plot.display());
    if let Some(path) = &args.page {
        let refresh = |old: String| std::fs::write(path, page::refresh(&old, &rows));
        let refreshed = std::fs::read_to_string(path).and_then(refresh);
        refreshed.with_context(|| format!("cannot refresh {}", path.display()))?;
    }
    Ok(())
}

/// The subjects with these names, or all if there are none.
fn select(names: &[String]) -> Result<Vec<Subject>> {
    let mut subjects = Subject::all();
    let known: Vec<&str> = subjects.iter().map(|subject| subject.name).collect();
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        bail!("there is no algorithm {unknown:?}; choose from {}", known.join(", "));
    }
    subjects.retain(|subject| names.is_empty() || names.iter().any(|name| name == subject.name));
    Ok(subjects)
}

fn print(rows: &[Row], json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        serde_json::to_writer_pretty(&mut out, rows)?;
        return writeln!(out);
    }
    writeln!(out, "{:<22} {:<5} {:>9} {:>10} {:>8}", "algorithm", "model", "processes", "mean", "max")?;
    for Row { algorithm, model, processes, mean, max, unbounded, .. } in rows {
        let model = if *model == Model::Cc { "cc" } else { "dsm" };
        let note = if *unbounded { "  unbounded" } else { "" };
        writeln!(out, "{algorithm:<22} {model:<5} {processes:>9} {mean:>10.1} {max:>8}{note}")?;
    }
    Ok(())
}
