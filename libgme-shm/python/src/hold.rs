//! `gme.Hold`.

use std::sync::{Arc, Mutex};

use gme_shm::{Error, RawLock};
use pyo3::prelude::*;

use crate::errors::{raise, warn};
use crate::handles::Handles;
use crate::interpreter::locked;
use crate::ownership::{Holder, Ticket};

/// A hold on a lock, from `with`, `async with` or a request's `acquire`.
#[pyclass(frozen, module = "gme")]
pub struct Hold {
    pub handles: Arc<Handles>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` once the hold has ended, and while it is lent.
    raw: Option<Box<RawLock>>,
    /// `None` once the hold has ended, and if it is nobody's.
    ticket: Option<Ticket>,
    lent: bool,
    /// How a hold that is lent is to end when it comes back.
    ending: Option<Ending>,
    holder_died: bool,
    /// It was ended by `Lock.release`, and not through its block or this object.
    taken_from_block: bool,
}

type Ending = fn(&mut RawLock) -> Result<(), Error>;

impl Hold {
    pub fn new(handles: &Arc<Handles>, raw: Box<RawLock>, holder: Option<Holder>) -> Self {
        let ticket = holder.map(|holder| handles.users.enter(holder));
        Self {
            handles: Arc::clone(handles),
            state: Mutex::new(State { raw: Some(raw), ticket, ..State::default() }),
        }
    }

    fn with<T>(&self, work: impl FnOnce(&mut RawLock) -> Result<T, Error>) -> Result<T, Error> {
        locked(&self.state).raw.as_deref_mut().map_or(Err(Error::NotHeld), work)
    }

    /// Lets `work` have the handle with no mutex locked, so that it may sleep. Meanwhile the hold passes for ended.
    pub fn lend<T>(&self, work: impl FnOnce(&mut RawLock) -> T) -> PyResult<T> {
        let mut state = locked(&self.state);
        let mut raw = state.raw.take().ok_or_else(|| raise(Error::NotHeld))?;
        state.lent = true;
        drop(state);
        let result = work(&mut raw);
        let mut state = locked(&self.state);
        let ending = state.ending.take().or((!raw.is_held()).then_some(RawLock::release));
        (state.raw, state.lent) = (Some(raw), false);
        drop(state);
        if let Some(ending) = ending {
            self.end(ending);
        }
        Ok(result)
    }

    /// Does nothing to a hold that has been released, or is a parent process's.
    #[inline]
    fn end(&self, how: Ending) {
        let mut state = locked(&self.state);
        let Some(mut raw) = state.raw.take() else {
            state.ending = state.lent.then_some(how);
            return;
        };
        state.holder_died = raw.holder_died();
        let ended = how(&mut raw);
        if let Some(ticket) = state.ticket.take() {
            self.handles.users.leave(ticket);
        }
        if ended.is_ok() {
            self.handles.put_back(raw);
        }
    }

    /// Whether the hold has not been ended in this process, though it may be a parent's.
    pub fn is_open(&self) -> bool {
        locked(&self.state).raw.is_some()
    }

    pub fn is_held(&self) -> bool {
        self.with(|raw| Ok(raw.is_held())).unwrap_or(false)
    }

    pub fn take_from_block(&self) {
        self.release();
        locked(&self.state).taken_from_block = true;
    }

    pub fn was_taken_from_block(&self) -> bool {
        locked(&self.state).taken_from_block
    }

    fn describe_anew(&self, change: impl FnOnce(&mut Holder)) {
        if let Some(ticket) = &locked(&self.state).ticket {
            self.handles.users.change(ticket, change);
        }
    }
}

#[pymethods]
impl Hold {
    /// Whether a holder has died since the data was last marked consistent.
    #[getter]
    pub fn holder_died(&self) -> bool {
        let state = locked(&self.state);
        state.raw.as_ref().map_or(state.holder_died, |raw| raw.holder_died())
    }

    /// Clear the holder-died mark.
    pub fn mark_consistent(&self) -> PyResult<()> {
        self.with(|raw| raw.mark_consistent()).map_err(raise)
    }

    /// Whether this holder is to run the set-up that it offered. It is then alone inside.
    #[getter]
    fn setup_due(&self) -> bool {
        self.with(|raw| Ok(raw.setup_due())).unwrap_or(false)
    }

    /// While a set-up is due, the session that the lock served last.
    #[getter]
    fn previous_session(&self) -> Option<String> {
        self.with(|raw| Ok(raw.previous_session())).unwrap_or(None)
    }

    /// Report that the set-up went well, and let the group in.
    fn finish_setup(&self) -> PyResult<()> {
        self.with(RawLock::finish_setup).map_err(raise)?;
        self.describe_anew(|holder| holder.preparing = false);
        Ok(())
    }

    /// Release the lock, if that has not been done.
    pub fn release(&self) {
        self.end(RawLock::release);
    }

    /// Release the lock and set the holder-died mark, for work that could not be finished.
    pub fn abandon(&self) {
        self.end(RawLock::abandon);
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(&self, _kind: &Bound<PyAny>, _error: &Bound<PyAny>, _traceback: &Bound<PyAny>) {
        self.release();
    }

    fn __repr__(&self) -> String {
        if self.is_held() {
            format!("<gme.Hold on {:?}>", self.handles.name)
        } else {
            "<gme.Hold, released>".into()
        }
    }
}

/// The program may still be doing the work that it took the lock for, so losing a hold does not end it.
impl Drop for Hold {
    fn drop(&mut self) {
        let state = self.state.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner);
        let Some(raw) = &state.raw else { return };
        let is_lost = state.ticket.is_some() && raw.is_held();
        if is_lost && Python::try_attach(|py| report_loss(py, &self.handles.name)) == Some(true) {
            std::mem::forget((state.raw.take(), Arc::clone(&self.handles)));
        } else {
            self.release();
        }
    }
}

/// Returns `false` if the program is ending, and so has lost nothing.
fn report_loss(py: Python, lock: &str) -> bool {
    let raised = PyErr::take(py);
    let is_ending =
        py.import("sys").and_then(|sys| sys.call_method0("is_finalizing")?.is_truthy()).unwrap_or(true);
    let message = format!(
        "a hold on lock {lock:?} was dropped without a release, and lasts until the process ends; \
         use a with block, or keep the hold and release it"
    );
    if !is_ending && let Err(error) = warn(py, &message) {
        error.write_unraisable(py, None);
    }
    if let Some(raised) = raised {
        raised.restore(py);
    }
    !is_ending
}
