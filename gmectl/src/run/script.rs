//! `gmectl acquire` and `release`: a hold over part of a script.

use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use clap::ValueHint;
use gme_shm::Error;
use gme_shm::command::{Agent, calling_shell};

use super::hold::Hold;
use super::inside::Inside;
use super::options::Options;
use super::plan::{Plan, Stop, check_name};
use crate::exit::{self, Outcome};
use crate::output::note;
use crate::segment::Segment;

const ACQUIRE_EXAMPLES: &str = "\
Examples:
  gmectl acquire db || exit; ./dump; ./compress; gmectl release db
      Hold db over two steps of a script.
  port=$(gmectl acquire --any 8000-8099 port/) || exit
      Take a free port, until gmectl release port/.";

const ACQUIRE_NOTES: &str = "\
TIME is seconds or has units: 0.5, 500ms, 2m.

With --any it prints the items that it took, joined by commas. With --export too, it prints a line for eval.

The exit code is 0 once the lock is held; 1 or -E for a conflict or timeout; that of a set-up or recovery that failed; \
64 for wrong usage; 66 for no usable segment; 71 if the segment is full.";

const RELEASE_EXAMPLES: &str = "\
Examples:
  gmectl release db
      End the hold that this shell took with gmectl acquire db.
  gmectl release --pid 4117 db
      End the hold of process 4117.";

#[derive(clap::Args)]
#[command(args_override_self = true, before_help = ACQUIRE_EXAMPLES, after_help = ACQUIRE_NOTES)]
pub struct AcquireArgs {
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
#[command(args_override_self = true, before_help = RELEASE_EXAMPLES)]
pub struct ReleaseArgs {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
struct Target {
    /// The process that the hold belongs to [default: the calling shell]
    #[arg(long, value_name = "PID", allow_negative_numbers = true)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i32::MAX.into()))]
    pid: Option<u32>,

    /// The lock's name; for a pool, what the members' names begin with
    #[arg(value_hint = ValueHint::Other)]
    lock: OsString,
}

pub fn acquire(segment: &Segment, AcquireArgs { options, target }: &AcquireArgs) -> Outcome {
    let mut plan = Plan::new(segment, options, &target.lock)?;
    let no_shell =
        Error::Invalid("the calling shell has ended or cannot be seen from here; name a process with --pid");
    let owner = target.pid.or_else(calling_shell).ok_or(no_shell)?;
    plan.label = format!("gmectl acquire for pid {owner}");
    plan.agent = match Agent::new(&plan.segment, plan.name, owner) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            note(format_args!("there is no process {owner} to hold the lock for"));
            return Ok(exit::USAGE.into());
        }
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            note(format_args!("pid {owner} already holds or awaits {:?}; release it first", plan.name));
            return plan.conclude(Err(Stop::Conflict));
        }
        agent => Some(agent.context("cannot make the socket by which the hold is released")?),
    };
    let entered = Inside::enter(&plan).map(Inside::into_hold);
    let agent = plan.agent.take();
    let result = entered.and_then(|hold| {
        plan.signals.pending().map_or(Ok(()), |signal| Err(Stop::Signal(signal)))?;
        report(&plan, &hold)?;
        let failure = agent.map(|agent| agent.take_over(hold.into_locks()));
        failure.map_or(Ok(()), |cause| {
            Err(anyhow!("cannot start the process that keeps the lock: {cause}").into())
        })
    });
    plan.conclude(result)
}

/// Tells the script what it has got.
fn report(plan: &Plan, hold: &Hold) -> anyhow::Result<()> {
    if hold.holder_died() && plan.options.recover.is_none() {
        note(format_args!("a holder of {:?} has died; --recover would put right what it left", hold.name()));
    }
    let Some(items) = hold.items().map(|items| items.join(",")) else { return Ok(()) };
    let line = match &plan.options.export {
        Some(variable) => format!("export {variable}='{}'", items.replace('\'', r"'\''")),
        None => items,
    };
    // Not an error of input and output, since a closed pipe must not pass for success.
    writeln!(io::stdout(), "{line}").map_err(|cause| anyhow!("cannot print the items: {cause}"))
}

pub fn release(segment: &str, ReleaseArgs { target }: &ReleaseArgs) -> Outcome {
    let name = check_name(&target.lock, true)?;
    // A shell may become its last command.
    let callers = || calling_shell().into_iter().chain([std::process::id()]).collect();
    let owners: Vec<_> = target.pid.map_or_else(callers, |pid| vec![pid]);
    for &owner in &owners {
        match Agent::release(segment, name, owner) {
            Ok(true) => return Ok(ExitCode::SUCCESS),
            Ok(false) => {}
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                note(format_args!("the hold of pid {owner} on {name:?} is another user's"));
                return Ok(ExitCode::FAILURE);
            }
            Err(error) => return Err(anyhow!("cannot release {name:?}: {error}")),
        }
    }
    note(format_args!(
        "pid {} does not hold {name:?}; release takes the name and the process that acquire was given",
        owners[0]
    ));
    Ok(ExitCode::FAILURE)
}
