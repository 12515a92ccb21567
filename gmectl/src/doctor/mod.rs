//! `gmectl doctor`: what is wrong with a segment or its surroundings, and the cure. It changes nothing.

mod deleted;
mod finding;
mod locks;
mod logind;
mod mappers;
mod numa;
mod segment;
mod storage;
mod text;
mod users;

use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;

use self::finding::{Finding, Level};
use crate::exit::Outcome;
use crate::output::Colour;
use crate::status::fit::Size;
use crate::status::json;
use crate::status::report::Report;
use crate::watch::Watch;

const EXAMPLES: &str = "\
Examples:
  gmectl doctor
  sudo gmectl doctor --segment system --json";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub struct Args {
    /// Print JSON, which has every finding on its own
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Diagnosis<'a> {
    segment: &'a str,
    healthy: bool,
    findings: Vec<Finding>,
    arenas: Vec<numa::Arena>,
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let diagnosis = examine(segment)?;
    let mut out = io::stdout().lock();
    if args.json {
        json::write(&mut out, &diagnosis)?;
    } else {
        let lines =
            text::lines(&diagnosis.findings, Size::of_output().map(|size| size.width), Colour::of(&out));
        lines.iter().try_for_each(|line| writeln!(out, "{line}"))?;
    }
    Ok(if diagnosis.healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn examine(segment: &str) -> gme_shm::Result<Diagnosis<'_>> {
    let path = gme_shm::segment_path(segment)?;
    let mut watch = Watch::new(segment);
    let (mut findings, mut arenas) = (Vec::new(), Vec::new());
    match gme_shm::check_segment_place(segment).and_then(|()| watch.look()).map(|look| Report::from(&look)) {
        Ok(report) => {
            findings.extend(segment::check(&report, &path));
            findings.extend(locks::check(&report));
            findings
                .extend(watch.client().map(|client| numa::check(client, &mut arenas)).unwrap_or_default());
        }
        Err(error) => findings.push(segment::unusable(&error)),
    }
    findings.extend(storage::check(&path));
    findings.extend(users::check(segment));
    findings.extend([logind::check(&path), deleted::check(&path)]);
    findings.sort_by_key(|finding| finding.check);
    let healthy = findings.iter().all(|finding| finding.level != Level::Fault);
    Ok(Diagnosis { segment, healthy, findings, arenas })
}
