//! Seeing that the command gets each signal once. Many servers take a second SIGTERM as "quit now".
//!
//! | Sent to | The sentinel gets it | It is passed on |
//! |---|---|---|
//! | this process | no | after [`GRACE`] |
//! | the process group, or by the terminal | before this process | to those who have left the group |
//! | each process of a cgroup in turn | before or soon after | no |

use std::collections::VecDeque;
use std::ffi::c_int;
use std::time::{Duration, Instant};

use libc::pid_t;
use nix::unistd::{Pid, getpgid, getpgrp};

use super::family::Pids;
use super::helper::Helper;
use super::sentinel::Sentinel;
use super::signals::{Interruption, Mask, Signals};

/// How long a supervisor may take from one process of a cgroup to the next.
const GRACE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Relay {
    sentinel: Option<Sentinel>,
    /// It failed to answer, and is not asked again.
    is_silent: bool,
    /// It has followed the command out of this process's group.
    is_apart: bool,
    /// What it got and this process has not, as of the last question and as of the last tick.
    heard: Mask,
    stale: Mask,
    /// What came before the command was sure to exist.
    early: Mask,
    /// Signals that only this process has got so far, and when each is passed on.
    held_back: VecDeque<(c_int, Instant)>,
}

impl Relay {
    pub fn new(sentinel: Option<Sentinel>, early: Mask) -> Self {
        Self { sentinel, early, ..Self::default() }
    }

    pub fn receive(&mut self, Interruption { signal, from_terminal }: Interruption, targets: &Pids) {
        let heard = self.has_heard(signal);
        if self.early.remove(signal) {
            send(signal, targets.iter());
        } else if from_terminal {
            send(signal, targets.iter().filter(|&pid| has_left_group(pid)));
        } else if heard {
            self.settle(signal, targets);
        } else {
            let grace = if self.sentinel.is_some() { GRACE } else { Duration::ZERO };
            self.held_back.push_back((signal, Instant::now() + grace));
        }
    }

    /// When to call [`Self::next_due`].
    pub fn deadline(&self) -> Option<Instant> {
        self.held_back.front().map(|&(_, deadline)| deadline)
    }

    /// A signal that turns out to have been for this process alone, and is to be [sent](send) on.
    pub fn next_due(&mut self, targets: &Pids) -> Option<c_int> {
        while self.deadline()? <= Instant::now() {
            let (signal, _) = self.held_back.pop_front()?;
            if !self.has_heard(signal) {
                return Some(signal);
            }
            self.settle(signal, targets);
        }
        None
    }

    /// Follows a command that has left the group, and forgets signals that never came to this process.
    pub fn tick(&mut self, targets: &Pids) {
        if !self.is_apart && targets.iter().all(has_left_group) {
            self.sentinel.iter().for_each(|sentinel| sentinel.process.leave_group());
            // What it got before may have been for the group. This process has that too, and will pass it on.
            self.ask();
            (self.is_apart, self.heard) = (true, Mask::default());
        }
        if self.held_back.is_empty() && Mask::pending() == Mask::default() {
            self.heard.0 &= !self.stale.0;
            self.ask();
            self.stale = self.heard;
        }
    }

    /// For a child that was reaped.
    pub fn forget(&mut self, ended: pid_t) {
        if let Some(sentinel) = self.sentinel.take_if(|it| it.process.0.as_raw() == ended) {
            std::mem::forget(sentinel.process);
        }
    }

    pub fn is_sentinel(&self, pid: pid_t) -> bool {
        self.sentinel.as_ref().is_some_and(|it| it.process.0.as_raw() == pid)
    }

    pub fn dismiss_sentinel(&mut self) -> Option<Helper> {
        self.sentinel.take().inspect(|sentinel| sentinel.process.kill()).map(|sentinel| sentinel.process)
    }

    fn ask(&mut self) {
        if let Some(sentinel) = self.sentinel.as_mut().filter(|_| !self.is_silent) {
            let answer = sentinel.ask();
            self.is_silent = answer.is_none();
            self.heard.0 |= answer.unwrap_or_default().0;
        }
    }

    fn has_heard(&mut self, signal: c_int) -> bool {
        self.ask();
        self.stale.remove(signal);
        self.heard.remove(signal)
    }

    /// For a signal that went to many. The sentinel cannot count, so its word stands for every copy so far.
    fn settle(&mut self, signal: c_int, targets: &Pids) {
        self.held_back.retain(|&(other, _)| other != signal);
        while Signals::discard(signal) && self.has_heard(signal) {}
        send(signal, targets.iter().filter(|&pid| !self.is_apart && has_left_group(pid)));
    }
}

fn has_left_group(pid: pid_t) -> bool {
    getpgid(Some(Pid::from_raw(pid))) != Ok(getpgrp())
}

pub(super) fn send(signal: c_int, children: impl Iterator<Item = pid_t>) {
    for child in children {
        // SAFETY: the call touches no memory, and the pid of a child that is not reaped is nobody else's.
        unsafe { libc::kill(child, signal) };
    }
}
