//! The suites that vary the workload: `sweep` for the system's locks, and `algorithms` for the published ones.

mod plan;
mod present;

use std::time::Duration;

use anyhow::{Result, ensure};

use super::locks::gme::Setting;
use super::locks::{Lock, PATIENCE};
use super::outcome::Outcome;
use super::rig::{Options, Rig};
use super::run::{self, Run, Watch};
use super::sys;
use super::workload::{Workload, positive_time};
use plan::{Axes, Series};
use present::Case;

/// The command line of `gme-bench sweep` and `gme-bench algorithms`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Time only these locks; either suite takes any lock, and `none` for no lock at all
    #[arg(long, value_name = "LOCK,...", value_delimiter = ',')]
    only: Vec<String>,
    /// The patience of gme-patient [default: 10ms]
    #[arg(long, value_name = "TIME", value_parser = positive_time)]
    patience: Option<Duration>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    axes: Axes,
}

impl Args {
    fn patient(&self) -> Lock {
        Lock::Gme(Setting::Patience(self.patience.unwrap_or(PATIENCE)))
    }

    /// The locks that were asked for, or else `usual`.
    fn locks(&self, usual: impl Iterator<Item = Lock>) -> Result<Vec<Lock>> {
        if self.only.is_empty() {
            return Ok(usual.collect());
        }
        let ours = [Lock::GME, Lock::GME_AUTO, self.patient(), Lock::Gme(Setting::NoOpen)];
        let known: Vec<Lock> =
            ours.into_iter().chain(Lock::PEERS).chain(Lock::published()).chain([Lock::None]).collect();
        let names: Vec<&str> = known.iter().map(|lock| lock.name()).collect();
        for name in &self.only {
            ensure!(
                names.contains(&name.as_str()),
                "there is no lock {name:?}; choose from {}",
                names.join(", ")
            );
        }
        Ok(known.into_iter().filter(|lock| self.only.iter().any(|name| name == lock.name())).collect())
    }
}

/// Times gme beside the system's locks.
pub fn peers(args: Args) -> Result<()> {
    let locks = args.locks([Lock::GME, Lock::GME_AUTO, args.patient()].into_iter().chain(Lock::PEERS))?;
    sweep("sweep", args.options, &locks, &args.axes.plan(plan::tour))
}

/// Times gme beside the published algorithms.
pub fn algorithms(args: Args) -> Result<()> {
    let locks = args.locks([Lock::GME, Lock::RobustMutex].into_iter().chain(Lock::published()))?;
    sweep("algorithms", args.options, &locks, &args.axes.plan(plan::few_processes))
}

fn sweep(suite: &'static str, options: Options, locks: &[Lock], plan: &[Series]) -> Result<()> {
    let rig = Rig::new(suite, options, Duration::from_millis(100), 3)?;
    if locks.iter().any(|lock| lock.is_gme()) {
        rig.programs()?;
    }
    let (mut cases, mut tables) = (Vec::<Case>::new(), Vec::new());
    let ended = plan.iter().try_for_each(|series| {
        for &workload in &series.points {
            // Series cross, and a point is measured once.
            if !cases.iter().any(|case| case.workload == workload) {
                cases.extend(compare(&rig, locks, workload)?);
            }
        }
        let view = present::View { series, locks, cases: &cases };
        tables.extend([view.overview(), view.details()]);
        rig.output.show(&view.details())?;
        rig.output.plot(&series.file_suffix(), &view.chart().svg()?)
    });
    let failures = cases.iter().filter(|case| case.outcome.failed()).count();
    ended.and(rig.output.finish(&cases, &tables, failures))
}

/// Runs the locks in turns. One that fails, or cannot run, sits out the remaining rounds.
fn compare(rig: &Rig, locks: &[Lock], workload: Workload) -> Result<Vec<Case>> {
    let mut results: Vec<Result<Vec<Run>>> = locks.iter().map(|_| Ok(Vec::new())).collect();
    for index in rig.turns(locks.len()) {
        let Ok(runs) = &mut results[index] else { continue };
        rig.output.progress(&format!("{}: {}", plan::describe(workload, None), locks[index].name()));
        let run = run::measure(rig, locks[index], workload, Watch { waits: true, stretch: 1 });
        sys::check_interrupt()?;
        match run {
            Ok(run) => runs.push(run),
            Err(error) => results[index] = Err(error),
        }
    }
    let case = |(lock, runs): (&Lock, Result<Vec<Run>>)| Case {
        lock: lock.name(),
        workload,
        outcome: Outcome::of(runs.map(present::Summary::of)),
    };
    Ok(locks.iter().zip(results).map(case).collect())
}
