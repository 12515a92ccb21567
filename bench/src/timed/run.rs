//! One run: a fresh lock, a fresh crew, and one workload.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::locks::Lock;
use super::rig::Rig;
use super::stats::jain;
use super::sys::{self, Board, CpuMeter, Crew, Phase, Shared};
use super::worker::{self, Report, Worker};
use super::workload::Workload;

/// Above this many processes a run grows in proportion, so that each still has time to take its turns.
const CROWDED: f64 = 200.0;

/// What a run looks at, beyond the usual.
#[derive(Clone, Copy)]
pub struct Watch {
    /// It times the waits.
    pub waits: bool,
    /// It counts passages for this many times as long.
    pub stretch: u32,
}

/// What one run found.
#[derive(Clone, Debug, Serialize)]
pub struct Run {
    /// Elapsed time over the passages of all processes.
    pub ns_per_passage: f64,
    /// Jain's index of the processes' passages.
    pub fairness: f64,
    /// The workers' processor time over elapsed time.
    pub cpu_cores: f64,
    /// The waits, if they were timed.
    pub waits: Option<Waits>,
    /// Breaches of exclusion. For all but a lock that relies on timing, one fails the run.
    pub violations: u64,
}

/// Times from asking to entering, over all passages.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Waits {
    /// The median.
    pub p50_ns: f64,
    /// The 99th percentile.
    pub p99_ns: f64,
    /// The longest.
    pub worst_ns: f64,
}

impl Waits {
    fn of(reports: &[Report]) -> Self {
        let mut all = worker::histogram();
        for &(wait, count) in reports.iter().flat_map(|report| &report.waits) {
            all.saturating_record_n(wait, count);
        }
        let at = |quantile| all.value_at_quantile(quantile) as f64;
        Self { p50_ns: at(0.5), p99_ns: at(0.99), worst_ns: all.max() as f64 }
    }
}

/// Warms up, times the waits if asked to, and then counts passages with no clock in the loop.
pub fn measure(rig: &Rig, lock: Lock, workload: Workload, watch: Watch) -> Result<Run> {
    let processes = workload.processes;
    let window = rig.duration.mul_f64((processes as f64 / CROWDED).max(1.0));
    let mut arena = lock.create(rig, workload)?;
    let board = Shared::<Board>::new()?;
    let mut crew = Crew::new()?;
    crew.allow((workload.section.time() + workload.think.time()) * processes as u32 * 2);
    for me in 0..processes {
        crew.spawn(|_| arena.open(me)?.work(&Worker::new(&board, workload, me, watch.waits)))?;
    }
    crew.until("the workers to open the lock", || Ok(board.arrivals() == processes))?;

    board.advance(Phase::WARM);
    crew.until("the workers to start", || Ok(board.arrivals() == 2 * processes))?;
    sys::sleep(window / 8)?;
    if watch.waits {
        board.advance(Phase::TIME);
        sys::sleep(window / 2)?;
    }

    let cpu = CpuMeter::start(crew.pids())?;
    let start = board.advance(Phase::COUNT);
    sys::sleep(window * watch.stretch)?;
    crew.until("a passage", || Ok(board.is_counting()))?;
    let elapsed: Duration = board.advance(Phase::STOP) - start;
    let cpu_cores = cpu.cores()?;

    crew.until("the last passages", || Ok(board.arrivals() == 3 * processes))?;
    board.advance(Phase::DONE);
    let reports: Vec<Report> = crew.finish()?;
    arena.check()?;
    if !lock.needs_timing() {
        board.witness.verdict()?;
    }

    let shares: Vec<u64> = reports.iter().map(|report| report.passages).collect();
    Ok(Run {
        ns_per_passage: elapsed.as_nanos() as f64 / shares.iter().sum::<u64>() as f64,
        fairness: jain(&shares),
        cpu_cores,
        waits: watch.waits.then(|| Waits::of(&reports)),
        violations: board.witness.violations(),
    })
}
