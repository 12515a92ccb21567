//! The goals for long queues.

use anyhow::{Context, Result};

use super::crowd::Crowd;
use super::finding::{Bound, Finding};
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::sys;

/// Both sizes of crowd are threads in this many processes.
const HOSTS: usize = 10;

/// The processor time of `waiters` processes that wait for a live holder.
pub fn parked(rig: &Rig, waiters: usize, daemon: bool, cores: f64) -> Result<Finding> {
    let crowd = Crowd::gather(rig, waiters, waiters, daemon)?;
    sys::sleep(rig.duration)?;
    // Longer than other runs, so that a sample takes in work that is done only once a second.
    let window = rig.duration.mul_f64(2.5);
    let samples = (0..rig.repeats).map(|_| crowd.cpu(window)).collect::<Result<Vec<_>>>()?;
    crowd.disperse()?;
    Ok(Finding::new("CPU", Unit::Cores, &samples, None, Bound::AtMost(cores)))
}

/// Costs with ten times `waiters` on one lock, against those with `waiters`.
pub fn growth(rig: &Rig, waiters: usize, ratio: f64, timeout_ratio: f64) -> Result<Vec<Finding>> {
    let sizes = [10 * waiters, waiters];
    let mut samples = [Vec::new(), Vec::new()];
    for index in rig.turns(sizes.len()) {
        let size = sizes[index];
        samples[index].push(costs(rig, size).with_context(|| format!("{size} waiters"))?);
    }
    let peer = format!("{waiters} waiters");
    let figures = [("status row", ratio), ("open", ratio), ("passage", ratio), ("timeout", timeout_ratio)];
    let finding = |(column, (figure, ratio)): (usize, _)| {
        let [large, small] =
            samples.each_ref().map(|rows| rows.iter().map(|row| row[column]).collect::<Vec<_>>());
        Finding::new(figure, Unit::Nanoseconds, &large, Some((&peer, &small)), Bound::RatioAtMost(ratio))
    };
    Ok(figures.into_iter().enumerate().map(finding).collect())
}

fn costs(rig: &Rig, waiters: usize) -> Result<[f64; 4]> {
    let mut crowd = Crowd::gather(rig, waiters, HOSTS.min(waiters), true)?;
    let costs = [crowd.status_row()?, crowd.open()?, crowd.passage(rig.duration / 2)?, crowd.timeout()?];
    crowd.disperse()?;
    Ok(costs)
}
