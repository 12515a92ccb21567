//! The daemon that lays out a gme segment and watches over it.
//!
//! Clients never talk to it, and no lock passes through it. It makes the segment, hears from inotify when a client
//! ends, and does at once the repair that a waiter would otherwise do a little later. So it can be stopped, killed or
//! replaced at any moment.
//!
//! | Module | Job |
//! |---|---|
//! | `cli`, `config` | the settings |
//! | `daemon` | the event loop: signals, reloads, and calling the rest |
//! | `keeper` | creating, adopting and replacing the segment |
//! | `watch`, `rounds`, `crowd` | hearing of a change, and deciding when to look, and at whom |
//! | `report`, `log`, `metrics`, `systemd` | telling the outside |

#![forbid(unsafe_code)]

mod cli;
mod config;
mod crowd;
mod daemon;
mod keeper;
mod log;
mod metrics;
mod report;
mod rounds;
mod systemd;
mod watch;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use tracing::error;

use cli::Invocation;

// From sysexits.h. The units do not restart after these two.
const USAGE: u8 = 64;
const BAD_CONFIGURATION: u8 = 78;

/// Does what the command line says, and returns the exit status.
pub fn main() -> ExitCode {
    let Invocation { cli, document } = match Invocation::read() {
        Ok(invocation) => invocation,
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(if error.use_stderr() { USAGE } else { 0 });
        }
    };
    log::start(cli.log_level);
    if let Some(document) = document {
        return finish(document.write(), 1);
    }
    match cli.segment().and_then(|segment| Ok((cli.config(&segment)?, segment))) {
        Err(error) => finish(Err(error), BAD_CONFIGURATION),
        Ok((config, segment)) if cli.check => {
            finish(print(format!("# valid settings for segment {segment:?}\n{config}").as_bytes()), 1)
        }
        Ok((config, segment)) => finish(daemon::run(&cli, &segment, config), 1),
    }
}

fn finish(outcome: Result<()>, failure: u8) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    error!("{error:#}");
    failure.into()
}

/// A closed pipe is no error.
fn print(text: &[u8]) -> Result<()> {
    match io::stdout().write_all(text) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to stdout"),
    }
}
