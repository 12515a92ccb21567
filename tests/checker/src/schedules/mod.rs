//! The real lock on a simulated machine, where a seed decides the workload, every switch of threads, and every fault.

/// Ends the run as a failure unless the condition holds. Unlike `assert!` it prints nothing.
macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            std::panic::resume_unwind(Box::new(format!($($message)*)));
        }
    };
}

mod client;
mod coverage;
mod machine;
mod referee;
mod scenario;
mod scheduler;

use std::fmt;
use std::ops::Range;

pub use coverage::Coverage;
use scheduler::Scheduler;

/// Virtual time. No two events of a run have the same.
type Nanos = u64;

const MICROSECOND: Nanos = 1_000;
const MILLISECOND: Nanos = 1_000_000;
const SECOND: Nanos = 1_000_000_000;

/// A run that broke a promise.
pub struct Failure {
    seed: u64,
    problem: String,
    trace: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN: usize = 60;
        let Self { seed, problem, trace } = self;
        writeln!(formatter, "{}", trace[trace.len().saturating_sub(SHOWN)..].join("\n"))?;
        writeln!(formatter, "seed {seed} fails: {problem}")?;
        write!(formatter, "the whole trace: cargo run -p gme-checker -- replay {seed}")
    }
}

/// Runs each seed, up to the first that fails.
pub fn search(seeds: Range<u64>) -> Result<Coverage, Failure> {
    let mut scheduler = Scheduler::default();
    for seed in seeds {
        if let Err(problem) = scheduler.run(seed, None) {
            return Err(Failure { seed, problem, trace: replay(seed).0 });
        }
    }
    Ok(scheduler.coverage)
}

/// Runs one seed, and returns a line for each step with the verdict.
pub fn replay(seed: u64) -> (Vec<String>, Result<(), String>) {
    let mut trace = Vec::new();
    let verdict = Scheduler::default().run(seed, Some(&mut trace));
    (trace, verdict)
}
