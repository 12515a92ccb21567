//! Getting the lock: in the queue, beside an enclosing run, or on the successor of a retired segment.

use std::io::{self, IsTerminal};
use std::time::Duration;

use gme_shm::command::{daemon_has_name, may_be_nested};
use gme_shm::{Client, Error, RawLock, Request, Retirement};

use super::{Run, Stop, notice};
use crate::interrupt::Trap;
use crate::output::note;

/// After this long a terminal is told why nothing happens. It also bounds each sleep, in case a signal came just
/// before it.
const SILENCE: Duration = Duration::from_secs(1);
/// How often a retired segment is looked at. Nothing announces its successor.
const POLL: Duration = Duration::from_millis(50);

/// One effort to get the lock. What only a wait needs is set up when there is one.
struct Attempt<'a> {
    run: &'a Run<'a>,
    trap: Option<Trap>,
    /// Whether the reason for the wait is yet to be given.
    owes_notice: bool,
}

impl Run<'_> {
    /// Returns with the lock held and the signals blocked.
    pub(super) fn acquire(&self) -> Result<RawLock, Stop> {
        Attempt { run: self, trap: None, owes_notice: true }.acquire()
    }

    fn time_left(&self) -> Option<Duration> {
        self.args.timeout().map(|timeout| timeout.saturating_sub(self.started.elapsed()))
    }

    fn request(&self, sponsor: Option<u64>) -> Request<'_> {
        let request = Request::named(self.session.map(str::as_bytes));
        let request = self.time_left().map_or(request, |left| request.timeout(left));
        let request = self.args.limit.map_or(request, |limit| request.limit(limit));
        let request = if self.setup.is_some() { request.with_setup() } else { request };
        sponsor.map_or(request, |client| request.joining(client))
    }

    fn open(&self) -> gme_shm::Result<RawLock> {
        let mut lock = Client::connect_to(&self.segment)?.open_raw(self.lock)?;
        lock.set_command(&self.command.label(), None)?;
        lock.set_patience(self.args.patience.unwrap_or_default());
        Ok(lock)
    }

    /// The client of the run around this one, if that holds the lock. Waiting for it would never end.
    fn sponsor(&self, lock: &RawLock) -> Result<Option<u64>, Stop> {
        match lock.enclosing_holder() {
            Some(holder) if self.session.is_none() || holder.session.as_deref() != self.session => {
                note(notice::nested(self.lock, &holder));
                Err(Stop::Conflict)
            }
            holder => Ok(holder.map(|holder| holder.process.client)),
        }
    }

    fn give_up(&self) -> Stop {
        if self.args.verbose {
            let tried = self.args.timeout() == Some(Duration::ZERO);
            note(if tried { "failed to get lock" } else { "timeout while waiting to get lock" });
        }
        Stop::Conflict
    }
}

impl Attempt<'_> {
    fn acquire(&mut self) -> Result<RawLock, Stop> {
        let mut opened = self.run.open();
        loop {
            let (error, old) = match opened {
                Ok(mut lock) => match self.enter(&mut lock)? {
                    Ok(()) => return Ok(lock),
                    Err(error) => (error, Some(lock)),
                },
                Err(error) => (error, None),
            };
            opened = match error {
                Error::Timeout => return Err(self.run.give_up()),
                Error::Retired { .. } => self.reopen(error, old.as_ref())?,
                _ => return Err(error.into()),
            };
        }
    }

    /// The inner error is the lock's answer, which may yet be got around.
    fn enter(&mut self, lock: &mut RawLock) -> Result<gme_shm::Result<()>, Stop> {
        let mut sponsor = None;
        let mut entered = loop {
            let entered = match lock.request(self.run.request(sponsor)) {
                Ok(false) => lock.wait(Duration::ZERO),
                answer => answer,
            };
            // Only a request that has to wait pays for the search.
            if !matches!(entered, Ok(false) | Err(Error::Timeout)) {
                break entered;
            }
            match self.run.sponsor(lock)? {
                Some(client) if sponsor != Some(client) => sponsor = Some(client),
                _ => break entered,
            }
            lock.cancel();
        };
        while let Ok(false) = entered {
            self.explain(|| notice::waiting(lock));
            let silence = SILENCE.checked_sub(self.run.started.elapsed()).unwrap_or(SILENCE);
            entered = self.interruptibly(|| lock.wait(silence))?;
        }
        Ok(entered.map(drop))
    }

    /// Opens the lock on the segment that follows a retired one, once nobody can be inside the old lock.
    fn reopen(&mut self, retired: Error, old: Option<&RawLock>) -> Result<gme_shm::Result<RawLock>, Stop> {
        let run = self.run;
        let has_daemon = || daemon_has_name(&run.segment);
        let is_away = |error: &Error| matches!(error, Error::NoSegment { .. } | Error::Retired { .. });
        let look = || Client::inspect(&run.segment)?.check();
        while has_daemon() && look().is_err_and(|error| is_away(&error)) {
            // The daemon waits for every holder, and so for any run around this one.
            if may_be_nested() {
                return Err(retired.into());
            }
            self.pause(|| "waiting for gmed to replace the segment, once its holders have left".into())?;
        }
        match run.open() {
            Err(error) if is_away(&error) && !has_daemon() => Err(retired.into()),
            opened => {
                // With no daemon, nobody else keeps the new segment's holders apart from the old one's.
                if let Some(old) = old.filter(|old| opened.is_ok() && old.has_holders()) {
                    if old.enclosing_holder().is_some() {
                        return Err(retired.into());
                    }
                    note(format_args!("segment {:?} {}", run.segment, Retirement::Deleted));
                    while old.has_holders() {
                        self.pause(|| "waiting for the deleted segment's holders to leave".into())?;
                    }
                }
                Ok(opened)
            }
        }
    }

    fn pause(&mut self, reason: impl FnOnce() -> String) -> Result<(), Stop> {
        let span = self.run.time_left().map_or(POLL, |left| left.min(POLL));
        if span.is_zero() {
            return Err(self.run.give_up());
        }
        self.explain(|| Some(reason()));
        self.interruptibly(|| std::thread::sleep(span))
    }

    /// Gives the reason for a long wait, once.
    fn explain(&mut self, reason: impl FnOnce() -> Option<String>) {
        if self.owes_notice && self.run.started.elapsed() >= SILENCE {
            self.owes_notice = false;
            if self.run.args.verbose || io::stderr().is_terminal() {
                reason().inspect(|reason| note(reason));
            }
        }
    }

    fn interruptibly<T>(&mut self, sleep: impl FnOnce() -> T) -> Result<T, Stop> {
        let trap = match &mut self.trap {
            Some(trap) => trap,
            none => none.insert(Trap::set(&self.run.signals)?),
        };
        let check = || trap.caught().map_or(Ok(()), |signal| Err(Stop::Signal(signal)));
        // A signal that was pending is caught as it is unblocked, and would not end the sleep.
        let result = self.run.signals.unblocked(|| check().map(|()| sleep()));
        check().and(result)
    }
}
