//! `gmectl metrics`: what `gmed` serves over HTTP, without the daemon.

use std::io::{self, Write};
use std::process::ExitCode;

use gme_shm::status::Metrics;

use crate::exit::Outcome;
use crate::watch::{Look, Watch};

pub fn run(segment: &str) -> Outcome {
    let Look { snapshot, deadlocks } = Watch::new(segment).look()?;
    io::stdout().write_all(Metrics::new(&snapshot, &deadlocks).to_string().as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
