//! `gmectl set`: a lock's settings.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use gme_shm::Client;

use crate::exit::Outcome;
use crate::time;

const EXAMPLES: &str = "\
Examples:
  gmectl set gpu0 --batch 30s
      Switch models less often: serve jobs of one session together, unless another has waited 30 s.
  gmectl set gpu0
      Show the settings of gpu0.";

#[derive(clap::Args)]
#[command(args_override_self = true, before_help = EXAMPLES)]
pub struct Args {
    /// The lock's name
    lock: OsString,

    /// Let a request join its session's running or waiting group, but never pass one that has waited for TIME
    ///
    /// TIME is seconds or has units: 0.5, 500ms, 2m. The default, off, is strict arrival order.
    #[arg(long, value_name = "TIME|off", value_parser = parse_window, allow_hyphen_values = true)]
    batch: Option<Duration>,

    /// Allow, as is the default, or forbid the faster way in for a session that has the lock to itself
    #[arg(long, value_name = "on|off", hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(["on", "off"]).map(|value| value == "on"))]
    open_sessions: Option<bool>,

    /// Let a running process pass sleeping waiters for a moment, which is faster when many take short turns
    ///
    /// The default, off, is strict arrival order.
    #[arg(long, value_name = "auto|off", hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(["auto", "off"]).map(|value| value == "auto"))]
    patience: Option<bool>,
}

fn parse_window(text: &str) -> Result<Duration, String> {
    if text == "off" { Ok(Duration::ZERO) } else { time::parse(text) }
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    let name = gme_shm::check_lock_name(args.lock.as_bytes())?;
    let client = Client::connect_to(segment)?;
    if args.batch.is_none() && args.open_sessions.is_none() && args.patience.is_none() {
        return show(&client, name);
    }
    let lock = client.open_raw(name)?;
    if args.batch.is_some() {
        lock.set_batch(args.batch)?;
    }
    if let Some(enabled) = args.open_sessions {
        lock.set_open_sessions(enabled)?;
    }
    if let Some(enabled) = args.patience {
        lock.set_lock_auto_patience(enabled)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn show(client: &Client, name: &str) -> Outcome {
    let status = client.snapshot_of(name)?.locks.pop();
    let (batch, may_open) = status.as_ref().map_or((None, true), |lock| (lock.batch, lock.may_open));
    let batch = batch.map_or("off".into(), |window| humantime::format_duration(window).to_string());
    writeln!(io::stdout(), "batch          {batch}\nopen-sessions  {}", if may_open { "on" } else { "off" })?;
    if status.is_some_and(|lock| lock.auto_patience) {
        writeln!(io::stdout(), "patience       auto")?;
    }
    Ok(ExitCode::SUCCESS)
}
