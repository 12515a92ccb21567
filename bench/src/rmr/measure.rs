//! Runs a lock through every scenario, and boils the runs down to rows.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Result;
use serde::Serialize;

use super::meter::{Bill, Model};
use super::referee::Phase;
use super::scenario::{Mix, Scenario};
use super::schedule::Schedule;
use super::script;
use super::shipped::Mode;
use super::subject::{Code, Subject};
use crate::algorithms::{Kind, Part};

const TRIALS: [(Schedule, Mix); 18] = [
    (Schedule::Random, Mix::Distinct),
    (Schedule::Random, Mix::AnyOf(2)),
    (Schedule::Random, Mix::AnyOf(1)),
    (Schedule::Lockstep, Mix::Distinct),
    (Schedule::Bursts, Mix::Distinct),
    (Schedule::Bursts, Mix::AnyOf(2)),
    (Schedule::Bursts, Mix::AnyOf(1)),
    (Schedule::Crowd, Mix::Distinct),
    (Schedule::Crowd, Mix::AnyOf(2)),
    (Schedule::Stampede, Mix::Loner),
    (Schedule::Starve(Phase::Inside), Mix::Distinct),
    (Schedule::He, Mix::Distinct),
    (Schedule::Random, Mix::WithExclusive(2)),
    (Schedule::Bursts, Mix::WithExclusive(2)),
    (Schedule::Crowd, Mix::WithExclusive(1)),
    (Schedule::Lockstep, Mix::WithExclusive(0)),
    (Schedule::AgainstGme(Model::Cc), Mix::Loner),
    (Schedule::AgainstGme(Model::Dsm), Mix::Loner),
];

/// Whether a trial makes sense for `subject`.
fn suits(subject: &Subject, processes: usize, schedule: Schedule, mix: Mix) -> bool {
    let mix_suits = match subject.code {
        Code::Shipped(Mode::Open) => mix == Mix::AnyOf(1),
        Code::Shipped(_) => true,
        Code::Published(_) if subject.kind == Kind::Mutex => mix == Mix::Distinct,
        Code::Published(_) => !matches!(mix, Mix::WithExclusive(_)),
    };
    let schedule_suits = match schedule {
        Schedule::He => subject.one_bit,
        Schedule::AgainstGme(_) => matches!(subject.code, Code::Shipped(_)) && processes >= script::CAST,
        _ => true,
    };
    mix_suits && schedule_suits
}

/// How hard to look.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Passages for each process in one run.
    pub passages: usize,
    /// The trials are repeated with new seeds until they have taken this many steps.
    pub steps: u64,
    pub seed: u64,
}

/// The remote references per passage of one lock, in one model, at one size.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Row {
    /// The lock's name, followed by `/mutex` for the mutex under a reduction.
    pub algorithm: String,
    /// Which accesses were counted.
    pub model: Model,
    /// How many processes took part.
    pub processes: usize,
    /// Over every passage of every run.
    pub mean: f64,
    /// The dearest passage.
    pub max: u64,
    /// Some wait cost references on every round, so `mean` and `max` say only what these runs paid.
    pub unbounded: bool,
    /// How many passages were counted.
    pub passages: u64,
}

pub fn measure(subject: &Subject, processes: usize, effort: Effort) -> Result<Vec<Row>> {
    let trials = TRIALS.into_iter().filter(|&(schedule, mix)| suits(subject, processes, schedule, mix));
    let mut seeds = fastrand::Rng::with_seed(effort.seed);
    let (mut bill, mut steps) = (Bill::default(), 0);
    while steps < effort.steps {
        for (schedule, mix) in trials.clone() {
            let passages = match schedule {
                Schedule::He => 1,
                Schedule::AgainstGme(_) => script::PASSAGES,
                _ => effort.passages,
            };
            let outcome =
                Scenario { processes, passages, schedule, mix, seed: seeds.u64(..) }.run(subject)?;
            bill.add(&outcome.bill);
            steps += outcome.steps;
        }
    }
    let mut parts = vec![(Part::Own, subject.name.to_owned())];
    parts.extend((subject.kind == Kind::Reduction).then(|| (Part::Mutex, format!("{}/mutex", subject.name))));
    let rows = parts.into_iter().flat_map(|(part, algorithm)| {
        Model::ALL.map(|model| {
            let tally = bill.of(part, model);
            let mean = (100.0 * tally.total as f64 / tally.passages as f64).round() / 100.0;
            let (max, unbounded, passages) = (tally.max, tally.unbounded, tally.passages);
            Row { algorithm: algorithm.clone(), model, processes, mean, max, unbounded, passages }
        })
    });
    Ok(rows.collect())
}

/// Measures each subject at each size that it serves, on every processor. The order of the rows is that of
/// the arguments.
pub fn measure_all(subjects: &[Subject], sizes: &[usize], effort: Effort) -> Result<Vec<Row>> {
    let jobs: Vec<_> = subjects
        .iter()
        .flat_map(|subject| sizes.iter().filter(|&&n| n <= subject.max_processes).map(move |&n| (subject, n)))
        .collect();
    let next = AtomicUsize::new(0);
    let work = || {
        let claims = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let claimed = claims.map_while(|index| Some((index, *jobs.get(index)?)));
        claimed.map(|(index, (subject, n))| (index, measure(subject, n, effort))).collect::<Vec<_>>()
    };
    let mut results: Vec<_> = thread::scope(|scope| {
        let threads = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let joined = workers.into_iter().map(|worker| worker.join());
        joined.flat_map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    results.sort_by_key(|&(index, _)| index);
    Ok(results.into_iter().map(|(_, rows)| rows).collect::<Result<Vec<_>>>()?.concat())
}
