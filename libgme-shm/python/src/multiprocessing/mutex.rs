//! A lock, recursive or not, with the methods and the errors of `_multiprocessing.SemLock`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{self, Arc};
use std::time::Duration;

use gme_shm::{Error, RawLock, Request};
use pyo3::exceptions::{PyAssertionError, PyValueError};
use pyo3::prelude::*;

use super::shelf::{Handles, Shelf};
use crate::condition;
use crate::errors::{raise, seconds};
use crate::interpreter::locked;
use crate::waiting::sleep_until;

#[pyclass(frozen, name = "_Mutex", module = "gme._native")]
pub struct Mutex {
    handles: Arc<sync::Mutex<Handles>>,
    shelf: Py<Shelf>,
    name: String,
    recursive: bool,
    _tenancy: Arc<()>,
}

/// Cheaper than `std::thread::current`, and never reused.
#[inline]
fn this_thread() -> u64 {
    static THREADS: AtomicU64 = AtomicU64::new(0);
    thread_local!(static NUMBER: u64 = THREADS.fetch_add(1, Relaxed));
    NUMBER.with(|number| *number)
}

#[inline(always)]
fn exclusive(timeout: Option<Duration>) -> Request<'static> {
    timeout.map_or(Request::exclusive(), |timeout| Request::exclusive().timeout(timeout))
}

fn is_true(value: &Bound<PyAny>) -> PyResult<bool> {
    value.is_truthy()
}

impl Handles {
    /// In a forked child, the parent's hold is nobody's.
    #[inline]
    fn is_held(&self) -> bool {
        self.held.as_ref().is_some_and(|raw| raw.is_held())
    }

    #[inline]
    fn is_mine(&self) -> bool {
        self.is_held() && self.thread == this_thread()
    }

    #[inline]
    fn enter(&mut self, raw: Box<RawLock>, depth: u64) {
        (self.held, self.thread, self.depth) = (Some(raw), this_thread(), depth);
    }
}

impl Mutex {
    #[inline(always)]
    fn request(&self, py: Python, timeout: Option<Duration>) -> PyResult<bool> {
        let mut handles = locked(&self.handles);
        if self.recursive && handles.is_mine() {
            handles.depth += 1;
            return Ok(true);
        }
        let begun = match handles.idle.pop() {
            Some(mut raw) => match raw.request(exclusive(timeout)) {
                Ok(true) => {
                    handles.enter(raw, 1);
                    return Ok(true);
                }
                answer => Some((raw, answer)),
            },
            None => None,
        };
        drop(handles);
        self.wait_to_enter(py, exclusive(timeout), begun)
    }

    /// An exception from a signal handler drops the handle, which withdraws the request.
    #[cold]
    fn wait_to_enter(
        &self,
        py: Python,
        request: Request,
        mut begun: Option<(Box<RawLock>, gme_shm::Result<bool>)>,
    ) -> PyResult<bool> {
        loop {
            let (mut raw, answer) = begun.take().map_or_else(|| self.begin(request), Ok)?;
            let answer = match answer {
                Ok(false) => sleep_until(py, |longest| raw.wait(longest))?,
                answer => answer.map(drop),
            };
            match answer {
                Ok(()) => locked(&self.handles).enter(raw, 1),
                Err(Error::Timeout) => locked(&self.handles).put_back(raw),
                Err(Error::Forked) => continue,
                Err(error) => return Err(raise(error)),
            }
            return Ok(answer.is_ok());
        }
    }

    fn begin(&self, request: Request) -> PyResult<(Box<RawLock>, gme_shm::Result<bool>)> {
        let mut raw = self.shelf.get().take(&self.name, &self.handles).map_err(raise)?;
        let answer = raw.request(request);
        Ok((raw, answer))
    }

    #[inline(always)]
    fn leave(&self, handles: &mut Handles) -> PyResult<()> {
        if self.recursive && !handles.is_mine() {
            return Err(not_owned());
        }
        if self.recursive && handles.depth > 1 {
            handles.depth -= 1;
        } else if let Some(mut raw) = handles.held.take()
            && raw.release().is_ok()
        {
            handles.put_back(raw);
        } else {
            return Err(PyValueError::new_err(
                "lock released too many times, or by a process that does not hold it; \
                 to signal another process, use a Semaphore or an Event",
            ));
        }
        Ok(())
    }

    /// For what only the thread that holds the lock may do.
    fn as_holder<T>(&self, work: impl FnOnce(&RawLock) -> gme_shm::Result<T>) -> PyResult<T> {
        let handles = locked(&self.handles);
        work(handles.held.as_ref().filter(|_| handles.is_mine()).ok_or_else(not_owned)?).map_err(raise)
    }
}

#[cold]
fn not_owned() -> PyErr {
    PyAssertionError::new_err("lock is not owned by this thread")
}

#[pymethods]
impl Mutex {
    #[new]
    fn new(shelf: Py<Shelf>, name: String, recursive: bool) -> Self {
        Self { handles: Arc::default(), _tenancy: Arc::clone(&shelf.get().tenancy), shelf, name, recursive }
    }

    /// The constructor's arguments.
    fn parts(&self) -> (&Py<Shelf>, &str, bool) {
        (&self.shelf, &self.name, self.recursive)
    }

    #[pyo3(signature = (block=true, timeout=None))]
    fn acquire(
        &self,
        py: Python,
        #[pyo3(from_py_with = is_true)] block: bool,
        timeout: Option<f64>,
    ) -> PyResult<bool> {
        let timeout = match timeout {
            _ if !block => Duration::ZERO,
            Some(timeout) if timeout < 0.0 => Duration::ZERO,
            Some(timeout) => seconds("timeout", timeout)?,
            None => return self.request(py, None),
        };
        self.request(py, Some(timeout))
    }

    fn release(&self) -> PyResult<()> {
        self.leave(&mut locked(&self.handles))
    }

    fn __enter__(&self, py: Python) -> PyResult<bool> {
        self.request(py, None)
    }

    /// Leaving a block that was inherited through fork does nothing.
    #[pyo3(signature = (_kind=None, _error=None, _traceback=None, /))]
    fn __exit__(
        &self,
        _kind: Option<&Bound<PyAny>>,
        _error: Option<&Bound<PyAny>>,
        _traceback: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        let mut handles = locked(&self.handles);
        if handles.held.is_some() && !handles.is_held() { Ok(()) } else { self.leave(&mut handles) }
    }

    /// Gives up every level of the hold for the length of the wait.
    fn wait(&self, py: Python, condition: &str, timeout: Option<f64>) -> PyResult<Option<bool>> {
        let mut handles = locked(&self.handles);
        let (is_mine, depth) = (handles.is_mine(), handles.depth);
        let mut raw = handles.held.take_if(|_| is_mine).ok_or_else(not_owned)?;
        drop(handles);
        let outcome = condition::wait(py, &mut raw, condition, timeout);
        if raw.is_held() {
            locked(&self.handles).enter(raw, depth);
        }
        outcome
    }

    fn notify(&self, condition: &str, count: Option<i64>) -> PyResult<()> {
        self.as_holder(|raw| condition::notify(raw, condition, count))
    }

    /// How many are asleep, and how many are on their way back.
    fn waiters(&self, condition: &str) -> PyResult<(usize, usize)> {
        let raw = self.shelf.get().client().and_then(|client| client.open_raw(&self.name));
        let waiters = raw.and_then(|raw| raw.waiters(condition)).map_err(raise)?;
        Ok((waiters.asleep, waiters.returning))
    }

    fn holder_died(&self) -> PyResult<bool> {
        self.as_holder(|raw| Ok(raw.holder_died()))
    }

    fn mark_consistent(&self) -> PyResult<()> {
        self.as_holder(RawLock::mark_consistent)
    }

    fn _is_mine(&self) -> bool {
        locked(&self.handles).is_mine()
    }

    fn _count(&self) -> u64 {
        let handles = locked(&self.handles);
        if handles.is_held() { handles.depth } else { 0 }
    }

    fn _is_zero(&self) -> PyResult<bool> {
        self.shelf.get().client().and_then(|client| client.is_held(&self.name)).map_err(raise)
    }

    fn _get_value(&self) -> PyResult<u8> {
        self._is_zero().map(|held| u8::from(!held))
    }
}
