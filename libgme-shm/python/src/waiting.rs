//! Waiting as a thread, as a greenlet of gevent's, or as an asyncio task. `gme/_schedulers.py` is the other half.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use gme_shm::{Error, RawLock};
use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::doorbell::Doorbell;
use crate::interpreter::{locked, python_half};

/// A signal ends the main thread's sleep, but not one that comes just before it or goes to another thread.
const SIGNAL_CHECK: Duration = Duration::from_millis(100);

/// How the caller of a request waits.
pub enum Manner {
    /// It is a plain call, which only gevent can suspend.
    Call,
    /// It is awaited. The slot takes what its task is to await before it polls again.
    Task(Errand),
}

type Errand = Arc<Mutex<Option<Py<PyAny>>>>;
type Work = Pin<Box<dyn Future<Output = PyResult<Py<PyAny>>> + Send>>;

/// What is left to do on a lock's or a pool's handle once a request has been made.
pub trait Steps: Send {
    fn wait(&mut self, longest: Duration) -> Result<bool, Error>;
    fn entered(&mut self) -> impl Future<Output = Result<(), Error>> + Send;
    /// If a recovery is due, the indices of the locks that need it.
    fn recoveries_due(&self) -> Option<Vec<usize>>;
    fn finish_recovery(&mut self) -> Result<bool, Error>;
}

impl Steps for RawLock {
    fn wait(&mut self, longest: Duration) -> Result<bool, Error> {
        self.wait(longest)
    }

    async fn entered(&mut self) -> Result<(), Error> {
        self.entered().await
    }

    fn recoveries_due(&self) -> Option<Vec<usize>> {
        self.recovery_due().then(|| vec![0])
    }

    fn finish_recovery(&mut self) -> Result<bool, Error> {
        self.finish_recovery()
    }
}

/// Whether a plain call waits by letting other greenlets run.
fn cooperates(py: Python) -> PyResult<bool> {
    python_half(py)?.call_method0(intern!(py, "cooperates"))?.is_truthy()
}

/// Calls `step`, which may sleep for as long as it is told, until it returns `true`. Other threads, other greenlets
/// and signal handlers run meanwhile. The outer error is Python's, and the inner is the library's.
pub fn sleep_until(
    py: Python,
    mut step: impl FnMut(Duration) -> Result<bool, Error> + Send,
) -> PyResult<Result<(), Error>> {
    let (in_greenlet, mut longest, mut nap) = (cooperates(py)?, SIGNAL_CHECK, 0.0005_f64);
    loop {
        // The second look takes up a grant at once: getting the GIL back can take milliseconds.
        match py.detach(|| Ok(!in_greenlet && step(longest)? || step(Duration::ZERO)?)) {
            Ok(false) => py.check_signals()?,
            done => return Ok(done.map(drop)),
        }
        if in_greenlet {
            py.import("gevent")?.call_method1("sleep", (nap,))?;
            nap = (nap * 2.0).min(0.02);
        } else if longest == SIGNAL_CHECK && !python_half(py)?.call_method0("takes_signals")?.is_truthy()? {
            longest = Duration::MAX;
        }
    }
}

impl Manner {
    pub fn is_task(&self) -> bool {
        matches!(self, Self::Task(_))
    }

    /// Whether a wait is to be a future, and not a sleep of the thread.
    fn yields(&self) -> PyResult<bool> {
        Ok(self.is_task() || Python::attach(cooperates)?)
    }

    /// Waits for a pending request. An exception, like a cancellation, drops the handle and so withdraws it.
    pub async fn wait(&self, raw: &mut impl Steps) -> PyResult<Result<(), Error>> {
        match self.yields()? {
            true => Ok(raw.entered().await),
            false => Python::attach(|py| sleep_until(py, |longest| raw.wait(longest))),
        }
    }

    /// Calls a function of the program's, and awaits what it returns if that is awaitable.
    pub async fn call(&self, function: &Py<PyAny>, argument: Option<&Py<PyAny>>) -> PyResult<()> {
        let awaitable = Python::attach(|py| {
            let result = function.bind(py).call1(PyTuple::new(py, argument)?)?;
            PyResult::Ok(result.hasattr("__await__")?.then(|| result.unbind()))
        })?;
        match (awaitable, self) {
            (None, _) => return Ok(()),
            (Some(awaitable), Self::Task(errand)) => *locked(errand) = Some(awaitable),
            (Some(awaitable), Self::Call) => {
                // A coroutine that is not closed warns that it was never awaited.
                let _ = Python::attach(|py| awaitable.call_method0(py, "close"));
                return Err(PyTypeError::new_err("a recovery that must be awaited needs async with"));
            }
        }
        // The task polls again only if the errand succeeds.
        let mut answers = [Poll::Pending, Poll::Ready(Ok(()))].into_iter();
        poll_fn(|_| answers.next().unwrap_or(Poll::Pending)).await
    }

    pub async fn nap(&self, span: Duration) -> PyResult<()> {
        let (sleep, seconds) = Python::attach(|py| {
            let seconds = span.as_secs_f64().into_pyobject(py)?.into_any().unbind();
            let module = match self.is_task() {
                true => "asyncio",
                false if cooperates(py)? => "gevent",
                false => "time",
            };
            PyResult::Ok((py.import(module)?.getattr("sleep")?.unbind(), seconds))
        })?;
        self.call(&sleep, Some(&seconds)).await
    }
}

/// Runs the work of a plain call to its end.
#[inline]
pub fn finish(py: Python, mut work: Work) -> PyResult<Py<PyAny>> {
    match work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => {
            let pending = Pending::new(work, Errand::default());
            python_half(py)?.call_method1(intern!(py, "finish_in_greenlet"), (pending,)).map(Bound::unbind)
        }
    }
}

/// A request that a task or a greenlet drives.
#[pyclass(module = "gme._native", name = "_Pending")]
pub struct Pending {
    /// The mutex only makes it `Sync`.
    work: Mutex<Option<Work>>,
    errand: Errand,
}

impl Pending {
    fn new(work: Work, errand: Errand) -> Self {
        Self { work: Mutex::new(Some(work)), errand }
    }

    pub fn for_task(work: impl FnOnce(Manner) -> Work) -> Self {
        let errand = Errand::default();
        Self::new(work(Manner::Task(Arc::clone(&errand))), errand)
    }
}

#[pymethods]
impl Pending {
    /// The hold, or `None`: then either there is an errand, or `number` will be rung.
    fn poll(&mut self, bell: Option<&Doorbell>, number: u64) -> PyResult<Option<Py<PyAny>>> {
        let waker = bell.map(|bell| bell.waker(number));
        let Some(mut work) = locked(&self.work).take() else { return Ok(None) };
        match work.as_mut().poll(&mut Context::from_waker(waker.as_ref().unwrap_or(Waker::noop()))) {
            Poll::Ready(result) => result.map(Some),
            Poll::Pending => {
                *locked(&self.work) = Some(work);
                Ok(None)
            }
        }
    }

    fn has_errand(&self) -> bool {
        locked(&self.errand).is_some()
    }

    fn take_errand(&self) -> Option<Py<PyAny>> {
        locked(&self.errand).take()
    }

    /// Withdraws the request, or gives back a grant that raced with this call.
    fn cancel(&mut self) {
        self.work = Mutex::default();
    }

    #[staticmethod]
    fn new_doorbell() -> PyResult<Doorbell> {
        Ok(Doorbell::new()?)
    }
}
