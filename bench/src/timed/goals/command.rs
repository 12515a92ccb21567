//! `gmectl run L true` against `flock L true`, each from spawn to exit.

use std::env;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};

use super::finding::{Bound, Finding};
use crate::timed::locks::kernel::scratch_file;
use crate::timed::outcome::{CannotRun, cannot_start};
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::segment::{LOCK, Segment};
use crate::timed::stats::Spread;
use crate::timed::sys;

/// Alternates the two commands. Each round gives the median time of each.
pub fn measure(rig: &Rig, ratio: f64) -> Result<Finding> {
    // gmectl is started by its full path, so flock must not pay for a search either.
    let path = env::var_os("PATH").unwrap_or_default();
    let flock = env::split_paths(&path).map(|directory| directory.join("flock")).find(|path| path.is_file());
    let flock = flock.ok_or_else(|| CannotRun("flock(1) is not installed".into()))?;

    let (mut segment, file) = (Segment::create(rig.programs()?, 1)?, scratch_file()?);
    let mut commands = [segment.gmectl(), Command::new(flock)];
    commands[0].args(["run", LOCK.to_str()?]);
    commands[1].arg(file.path()).env("GME_SEGMENT", segment.name());
    for command in &mut commands {
        // `cargo run` sets a library path, which slows the start of every program.
        command.arg("true").env_remove("LD_LIBRARY_PATH").stdin(Stdio::null());
    }

    let mut medians = [Vec::new(), Vec::new()];
    for _ in 0..rig.repeats {
        let (start, mut times) = (Instant::now(), [Vec::new(), Vec::new()]);
        while times[0].is_empty() || start.elapsed() < rig.duration {
            for (command, times) in commands.iter_mut().zip(&mut times) {
                times.push(time(command)?);
            }
        }
        for (medians, times) in medians.iter_mut().zip(times) {
            medians.push(Spread::of(times).median);
        }
    }
    segment.check_daemon()?;
    let peer = Some(("flock(1)", &medians[1][..]));
    Ok(Finding::new("whole process", Unit::Nanoseconds, &medians[0], peer, Bound::RatioAtMost(ratio)))
}

fn time(command: &mut Command) -> Result<f64> {
    sys::check_interrupt()?;
    let start = Instant::now();
    let status = command.status().map_err(|error| cannot_start("a command", error))?;
    let elapsed = start.elapsed();
    ensure!(status.success(), "{} failed ({status})", command.get_program().display());
    Ok(elapsed.as_nanos() as f64)
}
