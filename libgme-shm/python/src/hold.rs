//! `gme.Hold`.

use std::sync::{Arc, Mutex};

use gme_shm::{Error, RawLock};
use pyo3::prelude::*;

use crate::errors::{raise, warn};
use crate::handles::Handles;
use crate::interpreter::locked;
use crate::ownership::{Holder, Origin, Ticket, Vacancy};
use crate::terms::session_name;

/// A hold on a lock, from `with`, `async with` or a request's `acquire`.
#[pyclass(frozen, module = "gme")]
pub struct Hold {
    pub handles: Arc<Handles>,
    /// For a member of a pool.
    item: Option<Py<PyAny>>,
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
    vacancy: Option<Arc<Vacancy>>,
}

type Ending = fn(&mut RawLock) -> Result<(), Error>;

impl Hold {
    pub fn new(handles: &Arc<Handles>, raw: Box<RawLock>, holder: Option<Holder>) -> Self {
        let ticket = holder.map(|holder| handles.users.enter(holder));
        Self {
            handles: Arc::clone(handles),
            item: None,
            state: Mutex::new(State { raw: Some(raw), ticket, ..State::default() }),
        }
    }

    pub fn of_item(mut self, item: Py<PyAny>) -> Self {
        self.item = Some(item);
        self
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
        // A pool opens handles of its own.
        if ended.is_ok() && self.item.is_none() {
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

    pub fn take_from_block(&self, block: Origin) {
        let vacancy = Vacancy::new(&self.handles.users, block);
        self.release();
        locked(&self.state).vacancy = Some(vacancy);
    }

    /// For the block, as it is left.
    pub fn take_vacancy(&self) -> Option<Arc<Vacancy>> {
        locked(&self.state).vacancy.take()
    }

    /// Makes the hold that of the block which the caller is entering.
    pub fn give_to_block(&self, py: Python) -> PyResult<()> {
        let origin = Origin::of_block(py, 0)?;
        self.describe_anew(|holder| holder.origin = origin);
        Ok(())
    }

    /// For a hold whose `with` statement has been destroyed and not left, as when an event loop is closed under it.
    pub fn lose_block(&self) {
        if self.is_held() {
            self.release();
            let name = &self.handles.name;
            report(&format!(
                "a block that held lock {name:?} was destroyed unfinished, and its hold is released"
            ));
        }
    }

    fn describe_anew(&self, change: impl FnOnce(&mut Holder)) {
        if let Some(ticket) = locked(&self.state).ticket {
            self.handles.users.change(ticket, change);
        }
    }
}

#[pymethods]
impl Hold {
    /// For a member of a pool, the pool's object for it.
    #[getter]
    pub fn item(&self, py: Python) -> Option<Py<PyAny>> {
        self.item.as_ref().map(|item| item.clone_ref(py))
    }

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
    pub fn setup_due(&self) -> bool {
        self.with(|raw| Ok(raw.setup_due())).unwrap_or(false)
    }

    /// While a set-up is due, the session that the lock served last.
    #[getter]
    pub fn previous_session(&self) -> Option<String> {
        self.with(|raw| Ok(raw.previous_session())).unwrap_or(None)
    }

    /// Report that the set-up went well, and let the group in.
    pub fn finish_setup(&self) -> PyResult<()> {
        self.with(RawLock::finish_setup).map_err(raise)?;
        self.describe_anew(|holder| holder.preparing = false);
        Ok(())
    }

    /// Turn an exclusive hold into one in a session, with no gap, and let in its members at the front of the queue.
    #[pyo3(signature = (session="shared"))]
    fn downgrade(&self, session: &str) -> PyResult<()> {
        let session = session_name(session)?;
        self.with(|raw| raw.downgrade(&session)).map_err(raise)?;
        self.describe_anew(|holder| holder.session = Some(session));
        Ok(())
    }

    /// Make the hold exclusive if nobody else holds the lock, and say whether it is exclusive now. It never waits.
    fn try_upgrade(&self) -> PyResult<bool> {
        let is_exclusive = self.with(RawLock::try_upgrade).map_err(raise)?;
        if is_exclusive {
            self.describe_anew(|holder| holder.session = None);
        }
        Ok(is_exclusive)
    }

    /// Release the lock, if that has not been done.
    pub fn release(&self) {
        self.end(RawLock::release);
    }

    /// Release the lock and set the holder-died mark, for work that could not be finished.
    pub fn abandon(&self) {
        self.end(RawLock::abandon);
    }

    fn __enter__(this: Bound<Self>) -> PyResult<Bound<Self>> {
        this.get().with(|raw| raw.is_held().then_some(()).ok_or(Error::NotHeld)).map_err(raise)?;
        this.get().give_to_block(this.py())?;
        Ok(this)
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
        let is_lost = state.ticket.is_some()
            && raw.is_held()
            && report(&format!(
                "a hold on lock {:?} was dropped without a release, and lasts until the process ends; \
             use a with block, or keep the hold and release it",
                self.handles.name
            ));
        if is_lost {
            std::mem::forget((state.raw.take(), Arc::clone(&self.handles)));
        } else {
            self.release();
        }
    }
}

/// Warns from a destructor. Returns `false`, and says nothing, if the program is ending and so has lost nothing.
#[cold]
fn report(message: &str) -> bool {
    let told = Python::try_attach(|py| {
        let raised = PyErr::take(py);
        let is_ending = py.import("sys").and_then(|sys| sys.call_method0("is_finalizing")?.is_truthy());
        let goes_on = matches!(is_ending, Ok(false));
        if goes_on && let Err(error) = warn(py, message) {
            error.write_unraisable(py, None);
        }
        if let Some(raised) = raised {
            raised.restore(py);
        }
        goes_on
    });
    told == Some(true)
}
