//! `gmectl run`, `acquire` and `release`.
//!
//! The [options] of a request become a [plan]. That is taken through [waiting] to the [inside] of a [hold], where a
//! recovery and set-ups may be due. Then `run` runs its command, and `acquire` leaves the hold to its [script].
//! Signals are blocked throughout but for the sleeps of a wait, so none makes a dead holder of a process that has
//! done nothing.

mod args;
mod hold;
mod inside;
mod notice;
mod options;
mod plan;
pub mod script;
mod waiting;

pub use args::Args;

use self::inside::Inside;
use self::plan::Plan;
use crate::exit::Outcome;
use crate::segment::Segment;

pub fn run(segment: &Segment, args: &Args) -> Outcome {
    let command = args.command()?;
    let plan = Plan::new(segment, &args.options, &args.lock)?;
    let plan = Plan { label: command.label(), passes_descriptor: !args.close, ..plan };
    plan.conclude(Inside::enter(&plan).and_then(|inside| inside.run(command)))
}
