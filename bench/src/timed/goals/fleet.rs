//! What one client's end costs beside thousands that have nothing to do with it.

use std::ffi::CString;
use std::time::Duration;

use anyhow::Result;

use super::finding::{Bound, Finding};
use super::recovery::{KILLS_PER_REPEAT, kill_holder};
use crate::timed::locks::gme::{Gme, Setting};
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::segment::{LOCK, Segment, USUAL_LOCKS};
use crate::timed::sys::{self, Board, CpuMeter, Crew, Phase, Shared};
use crate::timed::worker::Handle;
use crate::timed::workload::Request;

/// Each is a process. One of them holds the lock, and the others have it open.
pub const CLIENTS_PER_LOCK: usize = 4;

/// The daemon's processor time for an exit, and the time from a death to the next holder, beside `locks` busy locks.
pub fn measure(rig: &Rig, locks: usize, exit: Duration, death: Duration) -> Result<Vec<Finding>> {
    let clients = CLIENTS_PER_LOCK * locks;
    let segment = Segment::with_locks(rig.programs()?, clients, USUAL_LOCKS.max(locks + 1))?;
    let mut gme = Gme { segment, setting: Setting::Default };
    let (board, mut fleet) = (Shared::<Board>::new()?, Crew::new()?);
    for client in 0..clients {
        fleet.spawn(|_| stand_by(&gme.segment, &board, client))?;
    }
    fleet.until("the clients to connect", || Ok(board.arrivals() == clients))?;

    let (mut exits, mut rests, mut deaths) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..rig.repeats {
        // Long enough to take in the work that the daemon does once a second, exit or no exit.
        let [rest, with_exit] = daemon_time(&gme.segment, rig.duration.mul_f64(2.5))?;
        exits.push((with_exit - rest).max(0.0));
        rests.push(rest);
    }
    for _ in 0..KILLS_PER_REPEAT * rig.repeats {
        deaths.push(kill_holder(&gme, rig.duration.mul_f64(0.5 + fastrand::f64()))?);
    }
    gme.segment.check_daemon()?;
    // It need not see the whole fleet die.
    gme.segment.stop_daemon()?;

    let within = |time: Duration| Bound::AtMost(time.as_nanos() as f64);
    Ok(vec![
        Finding::new(
            "CPU for an exit",
            Unit::Nanoseconds,
            &exits,
            Some(("gmed at rest", &rests)),
            within(exit),
        ),
        Finding::new("next holder", Unit::Nanoseconds, &deaths, None, within(death)),
    ])
}

fn stand_by(segment: &Segment, board: &Board, number: usize) -> Result<()> {
    let client = segment.connect()?;
    let mut lock = client.open(&CString::new(format!("fleet-{}", number / CLIENTS_PER_LOCK))?)?;
    if number.is_multiple_of(CLIENTS_PER_LOCK) {
        lock.enter(&Request::exclusive(1))?;
    }
    board.arrive();
    board.wait_for(Phase::DONE);
    Ok(())
}

/// Nanoseconds of the daemon's processor time in a `window` at rest, and in one that begins with a client's exit.
fn daemon_time(segment: &Segment, window: Duration) -> Result<[f64; 2]> {
    let (board, mut crew) = (Shared::<Board>::new()?, Crew::new()?);
    crew.spawn(|reporter| -> Result<()> {
        let client = segment.connect()?;
        let mut lock = client.open(LOCK)?;
        lock.enter(&Request::exclusive(1))?;
        lock.leave()?;
        board.arrive();
        board.wait_for(Phase::DONE);
        // With its handle still open, as most programs end.
        reporter.exit(Ok(()))
    })?;
    crew.until("a client to connect", || Ok(board.arrivals() == 1))?;
    sys::sleep(window / 4)?;
    let watch = |phase| {
        let meter = CpuMeter::start(segment.daemon().into_iter())?;
        board.advance(phase);
        sys::sleep(window)?;
        anyhow::Ok(meter.time()?.as_nanos() as f64)
    };
    let times = [watch(Phase::WARM)?, watch(Phase::DONE)?];
    crew.finish::<()>()?;
    Ok(times)
}
