//! The parent's part while a command runs: passing signals on, reaping, and keeping track of the family.

use std::io;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use libc::pid_t;
use nix::errno::Errno;
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::time::ClockId;
use nix::unistd::Pid;

use super::family::{Looks, is_cut_short};
use super::helper::{Helper, reap};
use super::procfs::{self, Stat};
use super::relay::{self, Relay};
use super::sentinel::Sentinel;
use super::signals::{Interruption, Mask, Signals};
use super::spawn::Started;
use super::vigil::Charge;

/// The pause between ticks doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// With no `/proc` to list them, children are sought among this many pids from 1, and from this process's.
const BLIND_SEARCH: pid_t = 1 << 15;
/// A process that exits after one of these was most likely ended by it.
const STOPPING: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];
/// How long such a signal may take to reach a command and be noticed.
const DELIVERY: Duration = Duration::from_millis(500);

/// How a command stands, as reported at each tick.
pub(crate) struct Progress<'a> {
    /// The processes for which the hold is kept.
    pub awaited: &'a [u32],
    /// How long ago the command itself ended, if it has.
    pub overtime: Option<Duration>,
}

pub(super) struct Wait<'a> {
    charge: &'a Charge<'a>,
    signals: &'a Signals,
    adopts: bool,
    relay: Relay,
    interruption: Option<Interruption>,
    /// How many [`STOPPING`] signals have come. From the first on, a new orphan may be its victim's child.
    stops: u32,
    /// When the last of them came or was passed on, on the clock of [`Stat::start`].
    last_stop: Option<Duration>,
    /// How and when the command ended.
    end: Option<(ExitStatus, Instant)>,
}

impl<'a> Wait<'a> {
    /// Call it before the command starts: the children that this process has then are none of its family.
    pub fn new(charge: &'a Charge<'a>, signals: &'a Signals, adopts: bool) -> Self {
        let wait = Self {
            charge,
            signals,
            adopts,
            relay: Relay::default(),
            interruption: None,
            stops: 0,
            last_stop: None,
            end: None,
        };
        if adopts && has_children() {
            wait.look();
        }
        wait
    }

    pub fn until_the_end(
        &mut self,
        Started { pid: command, early }: Started,
        sentinel: Option<Sentinel>,
        on_progress: &mut dyn FnMut(Progress),
    ) -> io::Result<(ExitStatus, Option<Interruption>)> {
        self.relay = Relay::new(sentinel, early);
        let awaited = &self.charge.family.awaited;
        let (mut pause, mut tick, mut looks) = (FIRST_PAUSE, Instant::now() + FIRST_PAUSE, Looks::new());
        loop {
            let wake = self.relay.deadline().map_or(tick, |deadline| deadline.min(tick));
            match self.signals.next(wake.saturating_duration_since(Instant::now())) {
                Some(Interruption { signal: libc::SIGCHLD, .. }) => {
                    if let Some(status) = self.reap_children(command)? {
                        return Ok((status, self.interruption));
                    }
                }
                Some(received) => self.receive(received),
                None => {}
            }
            while let Some(signal) = self.relay.next_due(awaited) {
                if self.stops == 1 && STOPPING.contains(&signal) {
                    self.look();
                }
                self.note_time_of(signal);
                relay::send(signal, awaited.iter());
            }
            if Instant::now() >= tick {
                self.relay.tick(awaited);
                if self.stops == 0 {
                    looks.when_due(|| self.look());
                }
                let awaited: Vec<_> = awaited.iter().map(|pid| pid as u32).collect();
                on_progress(Progress { awaited: &awaited, overtime: self.end.map(|(_, at)| at.elapsed()) });
                pause = LONGEST_PAUSE.min(pause * 2);
                tick = Instant::now() + pause;
            }
        }
    }

    pub fn dismiss_sentinel(&mut self) -> Option<Helper> {
        self.relay.dismiss_sentinel()
    }

    fn receive(&mut self, received: Interruption) {
        if self.signals.ends_us(received.signal) {
            self.interruption = Some(received);
            self.stops = self.stops.saturating_add(STOPPING.contains(&received.signal).into());
            self.note_time_of(received.signal);
        }
        self.relay.receive(received, &self.charge.family.awaited);
    }

    fn note_time_of(&mut self, signal: i32) {
        if STOPPING.contains(&signal) {
            self.last_stop = ClockId::CLOCK_BOOTTIME.now().ok().map(Duration::from);
        }
    }

    /// Whether a process is known to have started well after the last stop, which thus interrupted no wait for it.
    fn is_newer_than_stop(&self, pid: pid_t) -> bool {
        let start = procfs::is_ours().then(|| Stat::read(pid)?.start()).flatten();
        start.zip(self.last_stop).is_some_and(|(start, stop)| start > stop + DELIVERY)
    }

    /// The command's status, once nobody is left to wait for.
    fn reap_children(&mut self, command: pid_t) -> io::Result<Option<ExitStatus>> {
        let family = self.charge.family;
        while let Some((pid, status)) = reap(if self.adopts { -1 } else { command }, libc::WNOHANG)? {
            self.relay.forget(pid);
            if !family.awaited.contains(pid) {
                family.strays.remove(pid);
                continue;
            }
            let was_stopped = self.stops > 0 && (self.end.is_none() || !status.success());
            let (first_status, _) = *self.end.get_or_insert((status, Instant::now()));
            // A command that outlived the signal and then succeeded may have started a daemon since.
            let went_on = was_stopped && status.success();
            family.bury(pid, is_cut_short(status) || was_stopped, |adopt| {
                self.each_child(&mut |child| {
                    if !(went_on && self.is_newer_than_stop(child)) {
                        adopt(child);
                    }
                });
            });
            match family.awaited.iter().next() {
                Some(next) => self.charge.name(next),
                None => return Ok(Some(first_status)),
            }
        }
        Ok(None)
    }

    /// Returns how many processes it passed.
    fn look(&self) -> u32 {
        let family = self.charge.family;
        let is_whole = || {
            !STOPPING.iter().any(|&signal| Mask::pending().remove(signal))
                && family
                    .awaited
                    .iter()
                    .all(|pid| peek(Id::Pid(Pid::from_raw(pid))) == Ok(WaitStatus::StillAlive))
        };
        family.look(|see| self.each_child(see), is_whole)
    }

    /// Returns how many processes it passed.
    fn each_child(&self, visit: &mut dyn FnMut(pid_t)) -> u32 {
        let try_pid = |pid| {
            if !self.relay.is_sentinel(pid) && peek(Id::Pid(Pid::from_raw(pid))) != Err(Errno::ECHILD) {
                visit(pid);
            }
        };
        if !self.adopts {
            0
        } else if procfs::is_ours() {
            procfs::each_process(try_pid)
        } else {
            let own = self.charge.parent.as_raw();
            (1..BLIND_SEARCH).chain(own.max(BLIND_SEARCH)..own + BLIND_SEARCH).map(try_pid).count() as u32
        }
    }
}

/// Asks about children without reaping any. `ECHILD` means that there is no such child.
fn peek(which: Id) -> nix::Result<WaitStatus> {
    waitid(which, WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT)
}

pub(crate) fn has_children() -> bool {
    peek(Id::All) != Err(Errno::ECHILD)
}
