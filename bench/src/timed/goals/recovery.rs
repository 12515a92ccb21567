//! The time from the SIGKILL of a holder until a parked waiter is inside.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};

use super::finding::{Bound, Finding};
use crate::timed::locks::Lock;
use crate::timed::locks::gme::{Gme, Setting};
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::sys::{self, Board, Crew, Phase, Shared};
use crate::timed::worker::Arena;
use crate::timed::workload::{Mix, Request, Workload};

/// A death is quick, so each repeat has several.
pub const KILLS_PER_REPEAT: usize = 3;
/// Time enough for a waiter to stop spinning.
const SETTLE: Duration = Duration::from_millis(20);

/// Kills holders of gme, and of a robust mutex for comparison.
pub fn measure(rig: &Rig, daemon: bool, within: Duration) -> Result<Finding> {
    let (peer, kills) = (Lock::RobustMutex, KILLS_PER_REPEAT * rig.repeats);
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for kill in 0..kills {
        let mut gme = Gme::create(rig.programs()?, 2, Setting::Default)?;
        if !daemon {
            gme.segment.stop_daemon()?;
        }
        // A waiter may look for deaths at intervals. Kills at one fixed delay would all be lucky or unlucky.
        let delay = within.mul_f64((kill as f64 + fastrand::f64()) / kills as f64);
        ours.push(kill_holder(&gme, SETTLE + delay)?);
        gme.check()?;
        theirs.push(kill_holder(&*peer.create(rig, Workload::empty(2, Mix::Exclusive))?, SETTLE)?);
    }
    let limit = Bound::AtMost(within.as_nanos() as f64);
    Ok(Finding::new("next holder", Unit::Nanoseconds, &ours, Some((peer.name(), &theirs)), limit))
}

/// Kills the holder once a waiter has waited for `delay`, and gives the nanoseconds until that waiter is in.
pub fn kill_holder(arena: &dyn Arena, delay: Duration) -> Result<f64> {
    let board = Shared::<Board>::new()?;
    let mut crew = Crew::new()?;
    let holder = crew.spawn(|_| {
        let mut lock = arena.open(0)?;
        lock.enter(&Request::exclusive(1))?;
        board.arrive();
        board.wait_for(Phase::DONE);
        lock.leave()
    })?;
    crew.until("the holder to enter", || Ok(board.arrivals() == 1))?;
    crew.spawn(|_| {
        let (mut lock, request) = (arena.open(1)?, Request::exclusive(2));
        board.arrive();
        lock.enter(&request)?;
        board.latest.store(sys::now(), Relaxed);
        board.arrive();
        lock.leave()
    })?;
    crew.until("the waiter to ask", || Ok(board.arrivals() >= 2))?;
    sys::sleep(delay)?;

    let killed = sys::now();
    crew.kill(holder)?;
    crew.until("the waiter to enter after the holder's death", || Ok(board.arrivals() == 3))?;
    crew.finish::<()>()?;
    let waited = board.latest.load(Relaxed).checked_sub(killed);
    Ok(waited.context("exclusion was broken: the waiter entered while the holder lived")? as f64)
}
