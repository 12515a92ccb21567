//! The command line. Help, man pages and completions are all made from these definitions.

use clap::{Parser, Subcommand};

/// Run commands under a group lock, and see who is waiting for whom
///
/// Commands that name the same session hold a lock together. Different sessions take turns in arrival order.
#[derive(Parser)]
#[command(name = "gmectl", version, max_term_width = 110)]
pub struct Cli {
    #[command(flatten)]
    pub segment: Segment,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a command under a lock
    ///
    /// The lock is held exactly as long as the command runs. It is exclusive unless a session is named.
    Run(crate::run::Args),
    /// Show who holds each lock, who waits and why, and any deadlock
    ///
    /// It waits for nobody, changes no lock and needs no daemon.
    Status(crate::status::Args),
    /// Watch the locks, their queues and their recent sessions, live
    ///
    /// Keys: q quits; up and down (or k and j) choose a lock; PgUp and PgDn scroll its queue; a shows idle locks;
    /// space pauses.
    Top(crate::top::Args),
    /// Print counters and gauges in Prometheus's text format
    Metrics,
    /// Check the segment and its surroundings, and say how to cure what is wrong
    ///
    /// Exits with 1 if it finds a fault. Warnings alone leave the exit code 0.
    Doctor(crate::doctor::Args),
    /// Change a lock's settings, or with no option show them
    ///
    /// A setting lasts as long as the segment, also while the lock is idle.
    Set(crate::set::Args),
    /// Watch real processes take turns, and one be killed, on a scratch segment
    Demo,
    /// Print a shell's completion script
    Completions(crate::completions::Args),
    /// Write the man pages into a directory
    #[command(hide = true)]
    Man(crate::man::Args),
}

// The choice of segment, which may stand before or after the subcommand.
#[derive(clap::Args)]
pub struct Segment {
    /// Use /dev/shm/gme.NAME [default: $GME_SEGMENT, else system where /etc/gme/gmed.toml exists, else user-UID]
    #[arg(long, global = true, value_name = "NAME", display_order = 100)]
    segment: Option<String>,
}

impl Segment {
    pub fn is_given(&self) -> bool {
        self.segment.is_some()
    }

    /// The name that was given, or the default.
    pub fn name(&self) -> gme_shm::Result<String> {
        match &self.segment {
            Some(name) => gme_shm::segment_path(name).map(|_| name.clone()),
            None => gme_shm::default_segment(),
        }
    }
}
