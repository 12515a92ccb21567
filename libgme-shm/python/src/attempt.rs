//! A request on its way in, across a fork or a change of segment, and a thread's wait for it.

use std::ffi::CString;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gme_shm::{Error, RawLock, Request, Retirement};
use pyo3::exceptions::{PyRuntimeWarning, PyTimeoutError};
use pyo3::prelude::*;

use crate::clients::{self, Reconnection};
use crate::errors::raise;
use crate::handles::{Handles, Owner, Ticket};
use crate::hold::Hold;

/// A signal ends the main thread's sleep, but not one that comes just before it or goes to another thread.
const SIGNAL_CHECK: Duration = Duration::from_millis(100);
/// How long a daemon gets to replace a segment. It may be waiting for another lock, which the caller holds.
const REPLACEMENT: Duration = Duration::from_secs(5);

/// What the caller asked for.
#[derive(Clone, Default)]
pub struct Terms {
    pub session: Option<Arc<str>>,
    pub timeout: Option<Duration>,
    pub limit: Option<u32>,
    pub setup: bool,
    pub patience: Duration,
}

impl Terms {
    /// `sponsor` is the client whose hold the request joins.
    pub fn request(&self, sponsor: Option<u64>) -> Request<'_> {
        let mut request = Request::named(self.session.as_deref().map(str::as_bytes));
        request = self.timeout.map_or(request, |timeout| request.timeout(timeout));
        request = self.limit.map_or(request, |limit| request.limit(limit));
        request = sponsor.map_or(request, |client| request.joining(client));
        if self.setup { request.with_setup() } else { request }
    }
}

pub struct Attempt {
    pool: Arc<Handles>,
    pub owner: Owner,
    /// Its timeout is what is left of the caller's.
    pub terms: Terms,
    deadline: Option<Instant>,
    joins: bool,
    ticket: Option<Ticket>,
    replacing_since: Option<Instant>,
}

impl Attempt {
    pub fn new(pool: &Arc<Handles>, terms: &Terms, owner: Owner) -> PyResult<Self> {
        let joins = match pool.must_join(owner, terms.session.as_deref()) {
            Err(_) if terms.timeout == Some(Duration::ZERO) => return Err(timed_out(pool)),
            verdict => verdict?,
        };
        let deadline = terms.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let (pool, terms) = (Arc::clone(pool), terms.clone());
        Ok(Self { pool, owner, terms, deadline, joins, ticket: None, replacing_since: None })
    }

    /// For changing a setting, which needs a handle and no turn. Its caller may be the holder that a new segment
    /// waits for, hence the deadline.
    pub fn setting(pool: &Arc<Handles>, owner: Owner) -> Self {
        let (pool, terms, deadline) =
            (Arc::clone(pool), Terms::default(), Some(Instant::now() + REPLACEMENT));
        Self { pool, owner, terms, deadline, joins: false, ticket: None, replacing_since: None }
    }

    pub fn give_up(&mut self) {
        self.ticket = None;
    }

    /// A handle on which to make the request, and the request's sponsor. `None` calls for [`Self::reconnect`].
    pub fn begin(&mut self) -> PyResult<Option<(RawLock, Option<u64>)>> {
        let Some(mut raw) = self.pool.take().map_err(raise)? else { return Ok(None) };
        raw.set_patience(self.terms.patience);
        let client = raw.client();
        let sponsor = self.joins.then(|| client.id());
        self.ticket = Some(self.pool.enrol(self.owner, self.terms.session.clone(), client));
        Ok(Some((raw, sponsor)))
    }

    /// Takes the answer to the request. `None` means that it is to begin again.
    pub fn conclude(&mut self, raw: RawLock, answer: Result<(), Error>) -> PyResult<Option<Hold>> {
        match (answer, self.ticket.take()) {
            (Ok(()), ticket) => Ok(ticket.map(|ticket| Hold::new(raw, ticket))),
            // In a new segment it would wait for the very hold that it is nested in.
            (Err(error @ Error::Retired { .. }), _) if self.joins => Err(raise(error)),
            (Err(Error::Forked | Error::Retired { .. }), _) => {
                self.pool.close_idle();
                self.count_time();
                Ok(None)
            }
            (Err(Error::Timeout), _) => {
                self.pool.put_back(raw);
                Err(timed_out(&self.pool))
            }
            (Err(error), _) => Err(raise(error)),
        }
    }

    fn count_time(&mut self) {
        if let Some(deadline) = self.deadline {
            self.terms.timeout = Some(deadline.saturating_duration_since(Instant::now()));
        }
    }

    /// One step towards a segment that is in service. It sleeps, without the GIL, for about a second at most.
    pub fn reconnect(&mut self, py: Python) -> PyResult<()> {
        let old = self.pool.client().filter(|client| !clients::is_inherited(client));
        let retirement = match old.as_ref().map(|old| old.check()) {
            Some(Ok(())) => return Ok(()),
            Some(Err(error)) if self.joins => return Err(raise(error)),
            other => other.and_then(Result::err),
        };
        let outcome =
            clients::reconnect(py, &self.pool.segment, &self.pool.name, old.as_ref()).map_err(raise)?;
        self.count_time();
        match outcome {
            Reconnection::Done(client) => {
                let first = self.pool.client().is_some_and(|current| current.check().is_err());
                self.pool.set_client(client);
                match retirement {
                    Some(Error::Retired { name, why: why @ Retirement::Deleted }) if first => {
                        let message = CString::new(format!("segment {name:?} {why}; now using a new one"))?;
                        PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &message, 1)
                    }
                    _ => Ok(()),
                }
            }
            _ if self.terms.timeout == Some(Duration::ZERO) => Err(timed_out(&self.pool)),
            Reconnection::StillHeld => Ok(()),
            Reconnection::NotYet(error) => {
                let since = *self.replacing_since.get_or_insert_with(Instant::now);
                if since.elapsed() < REPLACEMENT { Ok(()) } else { Err(raise(error)) }
            }
        }
    }

    /// [`Self::begin`], for a thread that may sleep.
    pub fn begin_in_thread(&mut self, py: Python) -> PyResult<(RawLock, Option<u64>)> {
        loop {
            if let Some(begun) = self.begin()? {
                return Ok(begun);
            }
            self.reconnect(py)?;
            py.check_signals()?;
        }
    }

    /// Waits in this thread. An exception from a signal handler drops the handle, which withdraws the request.
    pub fn wait(mut self, py: Python) -> PyResult<Hold> {
        loop {
            let (mut raw, sponsor) = self.begin_in_thread(py)?;
            let mut entered = raw.request(self.terms.request(sponsor));
            let mut longest = SIGNAL_CHECK;
            while let Ok(false) = entered {
                // The second look takes up a grant at once: getting the GIL back can take milliseconds.
                entered = py.detach(|| Ok(raw.wait(longest)? || raw.wait(Duration::ZERO)?));
                if let Ok(false) = entered {
                    py.check_signals()?;
                    if longest == SIGNAL_CHECK && !is_main_thread(py)? {
                        longest = Duration::MAX;
                    }
                }
            }
            if let Some(hold) = self.conclude(raw, entered.map(drop))? {
                return Ok(hold);
            }
        }
    }
}

fn timed_out(pool: &Handles) -> PyErr {
    PyTimeoutError::new_err(format!("lock {:?} was not available in time", pool.name))
}

/// Only the main thread runs signal handlers.
fn is_main_thread(py: Python) -> PyResult<bool> {
    let threading = py.import("threading")?;
    threading.call_method0("main_thread")?.getattr("ident")?.eq(threading.call_method0("get_ident")?)
}
