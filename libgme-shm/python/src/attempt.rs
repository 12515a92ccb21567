//! A request on its way in. It is a future, so that threads, greenlets and tasks all take the same steps.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gme_shm::{Error, RawLock, Request, Retirement};
use pyo3::exceptions::PyTimeoutError;
use pyo3::prelude::*;

use crate::clients;
use crate::errors::{DeadlockError, raise, warn};
use crate::handles::{self, Handles};
use crate::hold::Hold;
use crate::ownership::{Asker, Holder, Origin, Verdict};
use crate::terms::{Terms, Tie};
use crate::waiting::Manner;

pub struct Attempt<'a> {
    pub terms: &'a Terms,
    pub origin: &'a Origin,
    pub manner: &'a Manner,
}

impl Attempt<'_> {
    pub async fn enter(&self, handles: &Arc<Handles>) -> PyResult<Hold> {
        let mut first_try = None;
        loop {
            let verdict = self.judge(handles)?;
            let mut raw = handles.take()?;
            self.terms.patience.apply(&mut raw);
            let request = match verdict {
                Verdict::Queue => self.request_since(first_try),
                Verdict::Join => self.terms.request().joining(raw.client().id()),
                Verdict::OnlyTry(_) | Verdict::TryUntilFree => self.terms.request().no_wait(),
            };
            let made = match self.terms.recover {
                None => raw.request(request),
                Some(_) => raw.request_with_recovery(request),
            };
            let answer = match made {
                Ok(true) if self.terms.recover.is_none() => Ok(()),
                Ok(entered) => Box::pin(self.go_on(handles, &mut raw, entered, None)).await?,
                Err(error) => Err(error),
            };
            match answer {
                Ok(()) => return self.hold(handles, raw, matches!(verdict, Verdict::Join)),
                Err(Error::Forked) => handles.forget_parent(),
                Err(Error::Timeout) => {
                    handles.put_back(raw);
                    self.after_timeout(verdict, &mut first_try, &format!("lock {:?}", handles.name)).await?;
                }
                Err(error) => return Err(raise(error)),
            }
        }
    }

    #[inline]
    pub fn judge(&self, handles: &Handles) -> PyResult<Verdict> {
        if self.terms.tie == Tie::Nobody || !handles.users.concern_caller() || handles.notice_fork() {
            return Ok(Verdict::Queue);
        }
        let asker = Asker { terms: self.terms, is_task: self.manner.is_task() };
        Python::attach(|py| handles.users.judge(py, &handles.name, asker))
    }

    /// The request, with what is left of its timeout.
    pub fn request_since(&self, first_try: Option<Instant>) -> Request<'_> {
        match first_try.zip(self.terms.timeout) {
            Some((start, timeout)) => self.terms.request().timeout(timeout.saturating_sub(start.elapsed())),
            None => self.terms.request(),
        }
    }

    /// Fails, unless the request is to be made again.
    pub async fn after_timeout(
        &self,
        verdict: Verdict,
        first_try: &mut Option<Instant>,
        what: &str,
    ) -> PyResult<()> {
        const NAP: Duration = Duration::from_millis(10);
        let spent = first_try.get_or_insert_with(Instant::now).elapsed();
        match verdict {
            Verdict::TryUntilFree if self.terms.timeout.is_none_or(|it| spent < it) => {
                self.manner.nap(NAP).await
            }
            Verdict::OnlyTry(reason) if !self.terms.is_try() => Err(DeadlockError::new_err(reason)),
            _ => Err(PyTimeoutError::new_err(format!("{what} was not available in time"))),
        }
    }

    /// Takes a request that has been made through its waits and its recoveries. The inner result is the library's.
    pub async fn go_on(
        &self,
        handles: &Handles,
        raw: &mut RawLock,
        mut entered: bool,
        item: Option<&Py<PyAny>>,
    ) -> PyResult<Result<(), Error>> {
        loop {
            if !entered {
                let _waiting = handles.users.wait();
                if let Err(error) = self.manner.wait(raw).await? {
                    return Ok(Err(error));
                }
            }
            let Some(recover) = self.terms.recover.as_ref().filter(|_| raw.recovery_due()) else {
                return Ok(Ok(()));
            };
            {
                let _alone = handles.users.visit(Holder { session: None, ..self.holder(false, true) });
                self.manner.call(recover, item).await?;
            }
            match raw.finish_recovery() {
                Ok(inside) => entered = inside,
                Err(error) => return Ok(Err(error)),
            }
        }
    }

    fn holder(&self, joined: bool, preparing: bool) -> Holder {
        let (origin, session) = (self.origin.clone(), self.terms.session.clone());
        Holder { origin, session, awaited: self.manner.is_task(), joined, preparing }
    }

    #[inline]
    pub fn hold(&self, handles: &Arc<Handles>, raw: Box<RawLock>, joined: bool) -> PyResult<Hold> {
        if let Some(why) = raw.followed()
            && clients::move_is_news(&raw.client())
        {
            notice_new_segment(&handles.segment, why)?;
        }
        if !self.origin.stays_with_thread() {
            raw.disown_thread();
        }
        let preparing = self.terms.setup && raw.setup_due();
        Ok(Hold::new(handles, raw, (self.terms.tie != Tie::Nobody).then(|| self.holder(joined, preparing))))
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
