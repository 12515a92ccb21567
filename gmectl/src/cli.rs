//! The command line. Help, man pages and completions are all made from these definitions.

use clap::{CommandFactory, Parser, Subcommand};

use crate::run::script;
use crate::segment::Segment;
use crate::{clear, completions, demo, doctor, exit, man, metrics, run, set, status, top};

const EXAMPLES: &str = "\
Examples:
  gmectl run backup -- ./backup.sh
      Run one backup at a time. The others wait their turn.
  gmectl status
      See who holds each lock, and who is waiting.";

/// Run commands under a group lock, and see who is waiting for whom
///
/// Commands that name the same session hold a lock together. Different sessions take turns in arrival order.
#[derive(Parser)]
#[command(name = "gmectl", version, max_term_width = 110, before_help = EXAMPLES)]
pub struct Cli {
    #[command(flatten)]
    pub segment: Segment,
    #[command(subcommand)]
    pub command: Command,
}

// Only the options of the subcommand that is called are built.
#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Run a command under a lock
    ///
    /// The lock is held until the command ends, and if a signal ends it, until its children have too. It is exclusive unless a session is named.
    Run(run::Args),
    /// Take a lock for the calling shell, until release
    ///
    /// The hold ends with that shell at the latest. An end without release counts as a holder's death.
    Acquire(script::AcquireArgs),
    /// End a hold that acquire took
    ///
    /// Exits with 1 if the process has no such hold.
    Release(script::ReleaseArgs),
    /// Lock a file as flock(1) does, but in arrival order
    Flock(crate::flock::Args),
    /// Show who holds each lock, who waits and why, and any deadlock
    ///
    /// It waits for nobody, changes no lock and needs no daemon.
    Status(status::Args),
    /// Watch the locks, their queues and their recent sessions, live
    ///
    /// Press ? for its keys.
    Top(top::Args),
    /// Print counters and gauges in Prometheus's text format
    Metrics(metrics::Args),
    /// Check the segment and its surroundings, and say how to cure what is wrong
    ///
    /// Exits with 1 if it finds a fault. Warnings alone leave the exit code 0.
    Doctor(doctor::Args),
    /// Change a lock's settings, or with no option show them
    ///
    /// A setting lasts as long as the segment, also while the lock is idle.
    Set(set::Args),
    /// Clear the mark that a dead holder left on a lock
    ///
    /// It neither takes the lock nor waits. A lock that has no mark is not an error.
    Clear(clear::Args),
    /// Watch real processes take turns, and one be killed, on a scratch segment
    #[command(before_help = demo::EXAMPLES)]
    Demo,
    /// Print a shell's completion script
    Completions(completions::Args),
    /// Write the man pages into a directory
    #[command(hide = true)]
    Man(man::Args),
}

pub fn dispatch(Cli { segment, command }: Cli) -> exit::Outcome {
    match command {
        Command::Run(args) => run::run(&segment, &args),
        Command::Acquire(args) => script::acquire(&segment, &args),
        Command::Release(args) => script::release(&segment.name()?, &args),
        Command::Set(args) => set::run(&segment.name()?, &args),
        Command::Clear(args) => clear::run(&segment.name()?, &args),
        Command::Flock(_) => unreachable!("main gives flock its arguments unparsed"),
        Command::Demo => demo::run(),
        Command::Status(args) => status::run(&segment.name()?, &args),
        Command::Top(args) => top::run(&segment.name()?, &args),
        Command::Metrics(args) => metrics::run(&segment.name()?, &args),
        Command::Doctor(args) => doctor::run(&segment.name()?, &args),
        Command::Completions(args) => completions::run(&args, Cli::command()),
        Command::Man(args) => man::run(&args, Cli::command()),
    }
}
