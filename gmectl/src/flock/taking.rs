//! Getting the lock: first the queue, then the kernel.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use gme_shm::Client;
use gme_shm::file_lock::{Advice, Alarm, FileHolder, KernelLock, Mode, Turn};
use gme_shm::status::Plain;
use nix::errno::Errno;
use nix::sys::signal::Signal;

use super::arguments::Call;
use super::failure::{Code, Failure, line};

/// After this long a terminal is told who holds the file.
const SILENCE: Duration = Duration::from_secs(1);
/// How often the front of the queue shows that it is not stopped.
const PULSE: Duration = Duration::from_millis(500);
/// It does nothing by default, so catching it changes nothing for this process or its command.
const ALARM: Signal = Signal::SIGURG;
/// How many holders are named, and how many characters of each one's command.
const NAMED: (usize, usize) = (3, 60);

/// Locks or unlocks as `call` says. The result is the place in the queue, if there is one.
pub fn take(call: &Call, lock: KernelLock) -> Result<Option<Turn>, Failure> {
    let refused = |errno| Failure::of_lock(&call.subject, errno);
    let timeout = call.timeout.map(span).transpose()?;
    let Some(mode) = call.mode else { return lock.unlock().map(|()| None).map_err(refused) };
    // Before gme opens descriptors, one of which could get the number that the caller has left closed.
    let is_queued = lock.suits(mode) && !lock.is_held();
    let turn = Turn::new(is_queued.then(|| connect(call)).flatten(), lock.wanted(mode));
    let started = Instant::now();
    let deadline = timeout.and_then(|timeout| started.checked_add(timeout));
    let owes_notice = call.verbose || io::stderr().is_terminal();
    let mut attempt = Attempt { lock, mode, turn, started, deadline, owes_notice };

    let is_try = call.no_wait || timeout == Some(Duration::ZERO);
    if if is_try { attempt.try_once() } else { attempt.wait() }.map_err(refused)? {
        return Ok(Some(attempt.turn));
    }
    if call.verbose && attempt.owes_notice {
        attempt.name_holders();
    }
    let reason = if is_try { "failed to get lock" } else { "timeout while waiting to get lock" };
    Err(Failure::exit(call.conflict_code, call.verbose.then_some(reason)))
}

/// flock(1) counts whole microseconds, and leaves it to the kernel to refuse what is no span.
fn span(seconds: f64) -> Result<Duration, Failure> {
    if seconds > -1e-6 && seconds < i64::MAX as f64 {
        return Ok(Duration::from_micros((seconds * 1e6) as u64));
    }
    Err(Failure::new(Code::System, &["cannot set up timer".as_ref()]).because(Errno::EINVAL))
}

fn connect(call: &Call) -> Option<Client> {
    match &call.segment {
        Some(name) => Client::attach(name.to_str()?).ok(),
        None => Client::connect().ok(),
    }
}

struct Attempt {
    lock: KernelLock,
    mode: Mode,
    turn: Turn,
    started: Instant,
    deadline: Option<Instant>,
    owes_notice: bool,
}

impl Attempt {
    fn try_once(&mut self) -> nix::Result<bool> {
        Ok(self.turn.may_try() && self.lock.try_lock(self.mode)?)
    }

    /// Says whether it got the lock in time.
    fn wait(&mut self) -> nix::Result<bool> {
        loop {
            match self.turn.wait(time_until(self.deadline).unwrap_or(Duration::MAX)) {
                Advice::Go => return Ok(self.lock.try_lock(self.mode)? || self.wait_in_kernel()?),
                Advice::Try if self.lock.try_lock(self.mode)? => return Ok(true),
                // Another process with the same descriptor has got the lock for both.
                _ if self.lock.is_held() => return self.wait_in_kernel(),
                _ if time_until(self.deadline) == Some(Duration::ZERO) => return self.try_once(),
                _ => self.explain_long_wait(),
            }
        }
    }

    /// The call is not cut short for the queue's sake, since it would lose its place among the plain flocks each time.
    fn wait_in_kernel(&mut self) -> nix::Result<bool> {
        let Self { lock, mode, deadline, .. } = *self;
        let _alarm = time_until(deadline).map(set_alarm).transpose()?;
        let (_waiting, ended) = mpsc::channel::<()>();
        let tend = move || {
            while ended.recv_timeout(PULSE) == Err(RecvTimeoutError::Timeout) {
                self.turn.wait(Duration::ZERO);
                self.explain_long_wait();
            }
        };
        thread::scope(|scope| {
            let _waiting = _waiting;
            // Without the thread this request is passed over, and still gets the lock.
            let _ = thread::Builder::new().spawn_scoped(scope, tend);
            loop {
                match lock.lock(mode) {
                    Err(Errno::EINTR) if time_until(deadline) == Some(Duration::ZERO) => return Ok(false),
                    Err(Errno::EINTR) => {}
                    answer => return answer.map(|()| true),
                }
            }
        })
    }

    fn explain_long_wait(&mut self) {
        if self.owes_notice && self.started.elapsed() >= SILENCE {
            self.owes_notice = false;
            self.name_holders();
        }
    }

    fn name_holders(&self) {
        let wanted = self.lock.wanted(self.mode);
        let holders = wanted.holders();
        let more = (holders.len() > NAMED.0).then(|| format!("{} more", holders.len() - NAMED.0));
        let names: Vec<_> = holders.iter().take(NAMED.0).map(name).chain(more).collect();
        let standing = match holders.first().map(|holder| holder.mode) {
            None => "is busy, but its holder cannot be seen from here".into(),
            Some(Mode::Exclusive) => format!("is held exclusively by {}", names.join(", ")),
            Some(Mode::Shared) if self.mode == Mode::Shared => {
                format!("is shared by {}, and a writer is waiting ahead", names.join(", "))
            }
            Some(Mode::Shared) => format!("is shared by {}", names.join(", ")),
        };
        let notice = Plain(&format!("{} {standing}", wanted.shown_path())).to_string();
        let _ = io::stderr().write_all(&line(&[notice.as_ref()]));
    }
}

fn name(holder: &FileHolder) -> String {
    let cut = if holder.command.chars().count() > NAMED.1 { "..." } else { "" };
    format!("pid {} ({:.width$}{cut})", holder.pid, holder.command, width = NAMED.1)
}

fn time_until(deadline: Option<Instant>) -> Option<Duration> {
    deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
}

fn set_alarm(after: Duration) -> nix::Result<Alarm> {
    signal_hook::flag::register(ALARM as i32, Arc::<AtomicBool>::default()).map_err(|_| Errno::last())?;
    Alarm::set(ALARM, after)
}
