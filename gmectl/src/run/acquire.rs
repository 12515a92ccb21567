//! Getting the lock: in the queue, or beside an enclosing run.

use std::io::{self, IsTerminal};
use std::time::Duration;

use gme_shm::{Client, Error, RawLock, Request, Retirement};

use super::{Run, Stop, notice};
use crate::interrupt::Trap;
use crate::output::note;

/// After this long a terminal is told why nothing happens. It also bounds each sleep, in case a signal came just
/// before it.
const SILENCE: Duration = Duration::from_secs(1);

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
        let mut lock = Client::attach(&self.segment)?.open_raw(self.lock)?;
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
        let mut lock = self.run.open()?;
        match self.enter(&mut lock)? {
            Err(Error::Timeout) => Err(self.run.give_up()),
            entered => Ok(entered.map(|()| lock)?),
        }
    }

    /// The inner error is the lock's answer.
    fn enter(&mut self, lock: &mut RawLock) -> Result<gme_shm::Result<()>, Stop> {
        let mut sponsor = None;
        let mut entered = loop {
            let entered = match lock.request(self.run.request(sponsor)) {
                Ok(false) => lock.wait(Duration::ZERO),
                answer => answer,
            };
            // Only a request that has to wait pays for the search.
            if !matches!(entered, Ok(false) | Err(Error::Timeout | Error::Deadlock { .. })) {
                break entered;
            }
            match self.run.sponsor(lock)? {
                Some(client) if sponsor != Some(client) => sponsor = Some(client),
                _ => break entered,
            }
            lock.cancel();
        };
        let mut told_deleted = false;
        while let Ok(false) = entered {
            if lock.awaits_segment() == Some(Retirement::Deleted)
                && !std::mem::replace(&mut told_deleted, true)
            {
                note(format_args!("segment {:?} {}", self.run.segment, Retirement::Deleted));
            }
            self.explain(|| notice::waiting(lock));
            let silence = SILENCE.checked_sub(self.run.started.elapsed()).unwrap_or(SILENCE);
            entered = self.interruptibly(|| lock.wait(silence))?;
        }
        Ok(entered.map(drop))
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
