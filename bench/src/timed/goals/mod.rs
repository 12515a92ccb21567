//! The suite that sets gme against its goals.

mod cancel;
mod command;
mod crowd;
mod finding;
mod fleet;
mod list;
mod race;
mod recovery;
mod scale;

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::outcome::Outcome;
use super::report::{self, Table};
use super::rig::{Options, Rig};
use super::sys;
use crate::chart::dots;
use finding::Finding;
use list::{Goal, Trial};

/// The command line of `gme-bench goals`.
#[derive(Debug, clap::Args)]
#[group(id = "goals")]
pub struct Args {
    /// Measure only these goals; a first word, such as `strict`, stands for all that begin with it
    #[arg(long, value_name = "GOAL,...", value_delimiter = ',')]
    only: Vec<String>,
    /// Name the goals, and measure nothing
    #[arg(long)]
    list: bool,
    /// Waiters in the `parked` goals; `crowd` and `cancel` compare ten times as many with this, and `fleet` has so many locks
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..))]
    waiters: u16,
    #[command(flatten)]
    options: Options,
}

#[derive(Serialize)]
struct Entry {
    goal: &'static str,
    work: String,
    #[serde(flatten)]
    outcome: Outcome<Vec<Finding>>,
}

/// Measures the goals and reports on each. A missed goal is no error; broken exclusion or a hang is.
pub fn run(args: Args) -> Result<()> {
    let goals = select(list::all(args.waiters.into()), &args.only)?;
    if args.list {
        let mut table = Table::new("Goals", ["goal", "work"]);
        goals.into_iter().for_each(|goal| table.row([goal.name.into(), goal.work]));
        return report::print(&table.plain());
    }
    let rig = Rig::new("goals", args.options, Duration::from_millis(400), 5)?;
    rig.programs()?;

    let (count, mut entries) = (goals.len(), Vec::new());
    let ended = goals.into_iter().try_for_each(|Goal { name, work, trial }| {
        rig.output.progress(&format!("{} of {count}: {name}", entries.len() + 1));
        let outcome = Outcome::of(attempt(&rig, trial));
        // A goal that Ctrl-C cut short has no outcome.
        sys::check_interrupt()?;
        entries.push(Entry { goal: name, work, outcome });
        anyhow::Ok(())
    });

    let table = table(&entries);
    rig.output.show(&table)?;
    rig.output.plot("", &chart(&entries)?)?;
    let failures = entries.iter().filter(|entry| entry.outcome.failed()).count();
    ended.and(rig.output.finish(&entries, &[table], failures))
}

fn select(mut goals: Vec<Goal>, wanted: &[String]) -> Result<Vec<Goal>> {
    let matches = |goal: &Goal, name: &str| goal.name == name || goal.name.starts_with(&format!("{name}-"));
    let known = goals.iter().map(|goal| goal.name).collect::<Vec<_>>().join(", ");
    for name in wanted {
        ensure!(
            goals.iter().any(|goal| matches(goal, name)),
            "there is no goal {name:?}; choose from {known}"
        );
    }
    goals.retain(|goal| wanted.is_empty() || wanted.iter().any(|name| matches(goal, name)));
    Ok(goals)
}

fn attempt(rig: &Rig, trial: Trial) -> Result<Vec<Finding>> {
    match trial {
        Trial::Race(race) => race.measure(rig),
        Trial::Command { ratio } => Ok(vec![command::measure(rig, ratio)?]),
        Trial::Recovery { daemon, within } => Ok(vec![recovery::measure(rig, daemon, within)?]),
        Trial::Parked { waiters, daemon, cores } => Ok(vec![scale::parked(rig, waiters, daemon, cores)?]),
        Trial::Crowd { waiters, ratio, timeout_ratio } => scale::growth(rig, waiters, ratio, timeout_ratio),
        Trial::Cancel { waiters, ratio } => Ok(vec![cancel::measure(rig, waiters, ratio)?]),
        Trial::Fleet { locks, exit, death } => fleet::measure(rig, locks, exit, death),
    }
}

fn table(entries: &[Entry]) -> Table {
    let header = ["goal", "figure", "gme", "peer", "peer's", "ratio", "limit", "verdict"];
    let mut table = Table::new("Goals", header);
    for Entry { goal, outcome, .. } in entries {
        match outcome.measured() {
            Ok(findings) => {
                findings
                    .iter()
                    .for_each(|finding| table.row([(*goal).into()].into_iter().chain(finding.cells())));
            }
            Err(remark) => {
                let verdict = if outcome.failed() { "FAILED" } else { "not run" };
                table.row([goal, "", "", "", "", "", "", verdict].map(String::from));
                table.note(format!("{goal}: {remark}"));
            }
        }
    }
    table
}

fn chart(entries: &[Entry]) -> Result<String> {
    let mut rows = Vec::new();
    for entry in entries {
        for finding in entry.outcome.measured().into_iter().flatten() {
            let share = finding.share_of_limit();
            let label = format!("{}: {}", entry.goal, finding.label());
            rows.push(dots::Row { label, shares: [share.min, share.median, share.max] });
        }
    }
    dots::svg("Each figure over its limit: left of the line is better", &rows)
}
