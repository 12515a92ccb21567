//! `gmectl doctor`: what is wrong with a segment or its surroundings, and the cure. It changes nothing.

mod deleted;
mod finding;
mod locks;
mod logind;
mod numa;
mod segment;
mod storage;

use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;

use self::finding::{Finding, Level};
use crate::exit::Outcome;
use crate::output::Colour;
use crate::status::json;
use crate::status::report::Report;
use crate::watch::Watch;

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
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
        let colour = Colour::of(&out);
        diagnosis.findings.iter().try_for_each(|finding| writeln!(out, "{}", finding.text(colour)))?;
    }
    Ok(if diagnosis.healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn examine(segment: &str) -> gme_shm::Result<Diagnosis<'_>> {
    let path = gme_shm::segment_path(segment)?;
    let mut watch = Watch::new(segment);
    let (mut findings, mut arenas) = (Vec::new(), Vec::new());
    match watch.look().map(|look| Report::from(&look)) {
        Ok(report) => {
            findings.extend(segment::check(&report, &path));
            findings.extend(locks::check(&report));
            findings
                .extend(watch.client().map(|client| numa::check(client, &mut arenas)).unwrap_or_default());
        }
        Err(error) => findings.push(segment::unusable(&error)),
    }
    findings.extend(storage::check(&path));
    findings.extend([logind::check(&path), deleted::check(&path)]);
    findings.sort_by_key(|finding| finding.check);
    let healthy = findings.iter().all(|finding| finding.level != Level::Fault);
    Ok(Diagnosis { segment, healthy, findings, arenas })
}
