//! A request on its way in. It is a future, so that threads, greenlets and tasks all take the same steps.

use std::slice;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gme_shm::nesting::Verdict;
use gme_shm::{Error, RawLock, Request, Retirement};
use pyo3::exceptions::PyTimeoutError;
use pyo3::prelude::*;

use crate::clients;
use crate::errors::{DeadlockError, raise, too_late, warn};
use crate::handles::{self, Handles};
use crate::hold::Hold;
use crate::ownership::{Asker, Holder, Origin, Ticket};
use crate::terms::{Terms, Tie};
use crate::waiting::{Manner, Steps};

/// How long a request that must stay out of the queue sleeps between tries.
const NAP: Duration = Duration::from_millis(10);

pub struct Attempt<'a> {
    terms: &'a Terms,
    origin: &'a Origin,
    manner: &'a Manner,
    first_failure: Option<Instant>,
}

impl<'a> Attempt<'a> {
    pub fn new(terms: &'a Terms, origin: &'a Origin, manner: &'a Manner) -> Self {
        Self { terms, origin, manner, first_failure: None }
    }

    pub async fn enter(mut self, handles: &Arc<Handles>) -> PyResult<Hold> {
        loop {
            let asker = self.asker(slice::from_ref(handles))?;
            let verdict = asker.map_or(Verdict::Queue, |asker| asker.judge(&handles.users, &handles.name));
            let mut raw = handles.take()?;
            self.terms.patience.apply(&mut raw);
            let request = self.request(&verdict, || raw.client().id());
            let made =
                if self.recovers() { raw.request_with_recovery(request) } else { raw.request(request) };
            let lender = verdict.lender();
            let answer = match made {
                Ok(true) if !self.recovers() => Ok(()),
                Ok(entered) => {
                    let _borrowing = self.borrow(handles, lender);
                    Box::pin(self.go_on(&mut *raw, entered, slice::from_ref(handles), &[])).await?
                }
                Err(error) => Err(error),
            };
            match answer {
                Ok(()) => return self.hold(handles, raw, lender),
                Err(Error::Forked) => handles.forget_parent(),
                Err(Error::Timeout) => {
                    handles.put_back(raw);
                    Box::pin(self.after_timeout(verdict, handles.title())).await?;
                }
                Err(error) => return Err(raise(error)),
            }
        }
    }

    pub fn recovers(&self) -> bool {
        self.terms.recover.is_some()
    }

    /// `None` if nothing in this process can bear on a request for these locks.
    #[inline]
    pub fn asker(&self, locks: &[Arc<Handles>]) -> PyResult<Option<Box<Asker<'a>>>> {
        let is_task = self.manner.is_task();
        let concerned = locks.iter().filter(|it| it.users.concern_caller(is_task) && !it.notice_fork());
        if !self.terms.is_judged() || concerned.count() == 0 {
            return Ok(None);
        }
        Python::attach(|py| Asker::new(py, self.terms, is_task)).map(|asker| Some(Box::new(asker)))
    }

    #[inline]
    pub fn request(&self, verdict: &Verdict, client: impl FnOnce() -> u64) -> Request<'a> {
        let request = self.terms.request();
        match self.first_failure.zip(self.terms.timeout) {
            Some((since, timeout)) if *verdict == Verdict::Queue => {
                request.timeout(timeout.saturating_sub(since.elapsed()))
            }
            _ => verdict.apply(request, client),
        }
    }

    /// A request that joins may still have to wait for a moment, in which no other must borrow the same place.
    pub fn borrow<'b>(&self, handles: &'b Handles, lender: Option<Ticket>) -> Option<impl Send + use<'b>> {
        lender.map(|_| handles.users.visit(self.holder(lender, false)))
    }

    /// Fails, unless the request is to be made again.
    pub async fn after_timeout(&mut self, verdict: Verdict, what: String) -> PyResult<()> {
        let spent = self.first_failure.get_or_insert_with(Instant::now).elapsed();
        match verdict {
            Verdict::TryUntilFree if self.terms.timeout.is_none_or(|it| spent < it) => {
                self.manner.nap(NAP).await
            }
            Verdict::OnlyTry(reason) if !self.terms.is_try() => Err(DeadlockError::new_err(reason)),
            _ => Err(PyTimeoutError::new_err(too_late(&what))),
        }
    }

    /// Takes a request for `locks` through its waits and its recoveries. A pool's has an item for each lock.
    /// The inner result is the library's.
    pub async fn go_on(
        &self,
        raw: &mut impl Steps,
        mut entered: bool,
        locks: &[Arc<Handles>],
        items: &[&Py<PyAny>],
    ) -> PyResult<Result<(), Error>> {
        loop {
            if !entered {
                let _waiting: Vec<_> = locks.iter().map(|it| it.users.wait()).collect();
                if let Err(error) = self.manner.wait(raw).await? {
                    return Ok(Err(error));
                }
            }
            let Some((recover, due)) = self.terms.recover.as_ref().zip(raw.recoveries_due()) else {
                return Ok(Ok(()));
            };
            for index in due {
                let _alone = locks[index].users.visit(Holder { session: None, ..self.holder(None, true) });
                self.manner.call(recover, items.get(index).copied()).await?;
            }
            match raw.finish_recovery() {
                Ok(inside) => entered = inside,
                Err(error) => return Ok(Err(error)),
            }
        }
    }

    #[inline]
    fn holder(&self, lender: Option<Ticket>, preparing: bool) -> Holder {
        let (origin, session) = (self.origin.clone(), self.terms.session.clone());
        Holder { origin, session, awaited: self.manner.is_task(), lender, preparing }
    }

    #[inline]
    pub fn hold(&self, handles: &Arc<Handles>, raw: Box<RawLock>, lender: Option<Ticket>) -> PyResult<Hold> {
        if let Some(why) = raw.followed()
            && clients::move_is_news(&raw.client())
        {
            notice_new_segment(&handles.segment, why)?;
        }
        if !self.origin.stays_with_thread() {
            raw.disown_thread();
        }
        let preparing = self.terms.setup && raw.setup_due();
        Ok(Hold::new(handles, raw, (self.terms.tie != Tie::Nobody).then(|| self.holder(lender, preparing))))
    }
}

#[cold]
fn notice_new_segment(segment: &str, why: Retirement) -> PyResult<()> {
    // The new segment may be smaller.
    handles::close_idle();
    match why {
        Retirement::Deleted => {
            Python::attach(|py| warn(py, &format!("segment {segment:?} {why}; now using a new one")))
        }
        _ => Ok(()),
    }
}
