//! `gme.Lock`.

use std::sync::Arc;

use gme_shm::{Error, RawLock};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::errors::{raise, seconds, timeout_of, too_late};
use crate::handles::Handles;
use crate::hold::Hold;
use crate::names::Name;
use crate::ownership::{Origin, Vacancy};
use crate::request::{Request, Target, in_task};
use crate::terms::{Patience, Recovery, Terms, Tie};
use crate::{acquired, clients};

/// A named lock, shared with every process that uses the same name and segment.
///
/// One object serves all threads and tasks, and works after fork and through pickle.
#[pyclass(frozen, weakref, module = "gme")]
pub struct Lock {
    handles: Arc<Handles>,
    /// For `with lock:`.
    plain: Py<Request>,
}

/// Whatever `if` would take.
struct Truth(bool);

impl FromPyObject<'_, '_> for Truth {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        given.is_truthy().map(Self)
    }
}

type Ignored<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

impl Lock {
    fn request(&self, terms: Terms) -> Request {
        Request::new(
            Target::Lock(Arc::clone(&self.handles)),
            Terms { patience: self.plain.get().terms.patience, ..terms },
        )
    }

    fn configure(&self, change: impl Fn(&RawLock) -> Result<(), Error>) -> PyResult<()> {
        change(&self.handles.client()?.open_raw(&self.handles.name).map_err(raise)?).map_err(raise)
    }

    /// As with `threading`, a block may release the lock and acquire it again, as `threading.Condition` does.
    #[inline]
    fn leave(&self, py: Python, skipped: usize) -> PyResult<()> {
        match self.plain.get().leave(py, skipped)?.map(|held| held.holds()[0].get().take_vacancy()) {
            Some(None) => false,
            Some(Some(vacancy)) => acquired::release(&self.handles, Some(&vacancy)),
            None => acquired::release(&self.handles, None),
        };
        Ok(())
    }

    fn hold_of_a_block(&self, py: Python, is_wanted: fn(&Hold) -> bool) -> Option<(Origin, Py<Hold>)> {
        self.plain
            .get()
            .blocks
            .find(|held| held.holds().iter().find(|it| is_wanted(it.get())).map(|it| it.clone_ref(py)))
    }
}

#[pymethods]
impl Lock {
    #[new]
    #[pyo3(signature = (name, *, segment=None, patience=Patience::default()), text_signature = "(name, *, segment=None, patience=0.0)")]
    fn new(py: Python, name: Name, segment: Option<Name>, patience: Patience) -> PyResult<Self> {
        gme_shm::check_lock_name(name.text.as_bytes()).map_err(raise)?;
        let handles = Handles::of(clients::segment_name(segment)?, name.text);
        let plain = Py::new(
            py,
            Request::new(Target::Lock(Arc::clone(&handles)), Terms { patience, ..Terms::default() }),
        )?;
        Ok(Self { handles, plain })
    }

    #[getter]
    fn name(&self) -> &str {
        &self.handles.name
    }

    #[getter]
    fn segment(&self) -> &str {
        &self.handles.segment
    }

    #[getter]
    fn patience<'py>(&self, py: Python<'py>) -> Bound<'py, PyAny> {
        self.plain.get().terms.patience.object(py)
    }

    /// Ask to hold the lock with all who name the same session.
    #[pyo3(signature = (name, timeout=None, *, limit=None, setup=false, recover=None))]
    fn session(
        &self,
        name: &str,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        Terms::new(Some(name), timeout, limit, setup, recover).map(|terms| self.request(terms))
    }

    /// Ask to hold the lock in the session named "shared".
    #[pyo3(signature = (timeout=None, *, limit=None, setup=false, recover=None))]
    fn shared(
        &self,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        self.session("shared", timeout, limit, setup, recover)
    }

    /// Ask to hold the lock alone.
    #[pyo3(signature = (timeout=None, *, limit=None, setup=false, recover=None))]
    fn exclusive(
        &self,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        Terms::new(None, timeout, limit, setup, recover).map(|terms| self.request(terms))
    }

    /// Take the lock alone, as `threading.Lock.acquire` does, and say whether that was done in time.
    #[pyo3(signature = (blocking=Truth(true), timeout=-1.0), text_signature = "($self, blocking=True, timeout=-1)")]
    fn acquire(&self, py: Python, blocking: Truth, timeout: f64) -> PyResult<bool> {
        let timeout = timeout_of(blocking.0, timeout)?;
        let request = Bound::new(py, self.request(Terms { timeout, tie: Tie::Lock, ..Terms::default() }))?;
        let fills = Vacancy::here(py, &self.handles.users)?;
        match Request::acquire(&request) {
            Ok(hold) => acquired::keep(hold.extract(py)?, fills),
            // A signal handler may raise a TimeoutError too, as one for SIGALRM often does.
            Err(error) if error.value(py).str()? == *too_late(&self.handles.title()) => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// Release the hold that `acquire`, or `with` on this object, has taken in any thread of this process.
    fn release(&self, py: Python) -> PyResult<()> {
        // A forked child may have a hold of its own beside the one that it inherited.
        let in_block = self.hold_of_a_block(py, Hold::is_held);
        if in_block.is_none() && acquired::release(&self.handles, None) {
            return Ok(());
        }
        let hold = in_block.or_else(|| self.hold_of_a_block(py, Hold::is_open));
        hold.map(|(block, hold)| hold.get().take_from_block(block)).ok_or_else(|| {
            PyRuntimeError::new_err(format!("this process has not acquired lock {:?}", self.name()))
        })
    }

    /// Whether any process holds the lock. It takes no turn, and leaves the holder-died mark alone.
    fn locked(&self) -> PyResult<bool> {
        self.handles.client()?.is_held(self.name()).map_err(raise)
    }

    /// Set the lock's batching window in seconds, for every process. None or 0 is strict order.
    fn set_batch(&self, window: Option<f64>) -> PyResult<()> {
        let window = window.map(|it| seconds("window", it)).transpose()?;
        self.configure(|raw| raw.set_batch(window))
    }

    /// Give automatic patience to every process's requests for this lock, or stop that.
    fn set_lock_auto_patience(&self, enabled: bool) -> PyResult<()> {
        self.configure(|raw| raw.set_lock_auto_patience(enabled))
    }

    fn __enter__(&self, py: Python) -> PyResult<Py<PyAny>> {
        Request::__enter__(self.plain.bind(py))
    }

    #[pyo3(signature = (_kind=None, _error=None, _traceback=None, /))]
    fn __exit__(&self, py: Python, _kind: Ignored, _error: Ignored, _traceback: Ignored) -> PyResult<()> {
        self.leave(py, 0)
    }

    fn __aenter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Request::__aenter__(self.plain.bind(py))
    }

    #[pyo3(signature = (*_exception))]
    fn __aexit__<'py>(this: &Bound<'py, Self>, _exception: &Bound<PyTuple>) -> PyResult<Bound<'py, PyAny>> {
        in_task("call_in_task", this, "_leave")
    }

    fn _leave(&self, py: Python) -> PyResult<()> {
        self.leave(py, 1)
    }

    /// The hold that `release` would end.
    fn _hold(&self, py: Python) -> Option<Py<Hold>> {
        self.hold_of_a_block(py, Hold::is_held)
            .map(|(_, hold)| hold)
            .or_else(|| acquired::find(py, &self.handles))
    }

    fn __getnewargs_ex__<'py>(&self, py: Python<'py>) -> PyResult<((&str,), Bound<'py, PyDict>)> {
        let keywords = PyDict::new(py);
        keywords.set_item("segment", self.segment())?;
        keywords.set_item("patience", self.patience(py))?;
        Ok(((self.name(),), keywords))
    }

    fn __repr__(&self) -> String {
        format!("gme.Lock({:?}, segment={:?})", self.name(), self.segment())
    }
}
