//! Dropping many futures that wait for one lock.

use anyhow::{Context, Result, ensure};

use super::finding::{Bound, Finding};
use crate::timed::outcome::cannot_start;
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::segment::Segment;
use crate::timed::sys;

/// The time to cancel ten times `waiters`, against the time to cancel `waiters`.
pub fn measure(rig: &Rig, waiters: usize, ratio: f64) -> Result<Finding> {
    let (sizes, mut times) = ([10 * waiters, waiters], [Vec::new(), Vec::new()]);
    for index in rig.turns(sizes.len()) {
        times[index].push(time(rig, sizes[index])?);
    }
    let peer = format!("{waiters} waiters");
    Ok(Finding::new(
        "cancel all",
        Unit::Nanoseconds,
        &times[0],
        Some((&peer, &times[1])),
        Bound::RatioAtMost(ratio),
    ))
}

fn time(rig: &Rig, waiters: usize) -> Result<f64> {
    sys::check_interrupt()?;
    let programs = rig.programs()?;
    let (mut command, mut segment) = (programs.canceller()?, Segment::create(programs, 1 + waiters)?);
    sys::end_with_us(command.arg(waiters.to_string()).env("GME_SEGMENT", segment.name()));
    let output = command.output().map_err(|error| cannot_start("the waiters", error))?;
    ensure!(output.status.success(), "{}: {}", output.status, String::from_utf8_lossy(&output.stderr).trim());
    segment.check_daemon()?;
    String::from_utf8_lossy(&output.stdout).trim().parse().context("cannot read the time")
}
