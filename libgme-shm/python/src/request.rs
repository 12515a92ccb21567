//! `gme.Request`.

use std::sync::Arc;

use pyo3::prelude::*;

use crate::attempt::Attempt;
use crate::handles::Handles;
use crate::hold::Hold;
use crate::interpreter::python_half;
use crate::ownership::{Blocks, Origin, Thread};
use crate::terms::{Terms, Tie, optional_timeout};
use crate::waiting::{self, Manner, Pending};

/// What to ask of a lock. Nothing happens until `with`, `async with` or `acquire`, and it can be used again.
#[pyclass(frozen, module = "gme")]
pub struct Request {
    handles: Arc<Handles>,
    pub terms: Terms,
    pub blocks: Blocks<Py<Hold>>,
}

type Object<'a, 'py> = &'a Bound<'py, PyAny>;

impl Request {
    pub fn new(handles: &Arc<Handles>, terms: Terms) -> Self {
        Self { handles: Arc::clone(handles), terms, blocks: Blocks::default() }
    }

    async fn enter(this: Py<Self>, origin: Origin, manner: Manner) -> PyResult<Py<PyAny>> {
        let this = this.get();
        let hold =
            Attempt { terms: &this.terms, origin: &origin, manner: &manner }.enter(&this.handles).await?;
        Python::attach(|py| {
            let hold = Py::new(py, hold)?;
            if !matches!(origin, Origin::Call(_)) {
                this.blocks.open(origin, hold.clone_ref(py));
            }
            Ok(hold.into_any())
        })
    }

    fn enter_now(this: &Bound<Self>, origin: Origin) -> PyResult<Py<PyAny>> {
        waiting::finish(this.py(), Box::pin(Self::enter(this.clone().unbind(), origin, Manner::Call)))
    }

    fn begin(this: Py<Self>, origin: Origin) -> Pending {
        Pending::for_task(|manner| Box::pin(Self::enter(this, origin, manner)))
    }

    /// Ends the caller's block, and returns its hold.
    #[inline]
    pub fn leave(&self, py: Python, skipped: usize) -> PyResult<Option<Py<Hold>>> {
        let hold = self.blocks.close(py, skipped, |hold| !hold.get().is_held())?;
        Ok(hold.inspect(|hold| hold.get().release()))
    }
}

/// A coroutine that runs `driver` of the Python half on a method of `object`, one frame above the code that awaits it.
pub fn in_task<'py>(driver: &str, object: &Bound<'py, PyAny>, method: &str) -> PyResult<Bound<'py, PyAny>> {
    python_half(object.py())?.call_method1(driver, (object.getattr(method)?,))
}

#[pymethods]
impl Request {
    /// Wait for a hold that fits no block. It lasts until its `release`, which any thread may call.
    pub fn acquire(this: &Bound<Self>) -> PyResult<Py<PyAny>> {
        Self::enter_now(this, Origin::Call(Thread::current()))
    }

    /// `acquire`, for an asyncio task.
    fn acquire_async<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        in_task("finish_in_task", this, "_begin_call")
    }

    pub fn __enter__(this: &Bound<Self>) -> PyResult<Py<PyAny>> {
        Self::enter_now(this, Origin::of_block(this.py(), 0)?)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(&self, py: Python, _kind: Object, _error: Object, _traceback: Object) -> PyResult<()> {
        self.leave(py, 0).map(drop)
    }

    pub fn __aenter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        in_task("finish_in_task", this, "_begin_block")
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __aexit__<'py>(
        this: &Bound<'py, Self>,
        _kind: Object,
        _error: Object,
        _traceback: Object,
    ) -> PyResult<Bound<'py, PyAny>> {
        in_task("call_in_task", this, "_leave")
    }

    fn _begin_block(this: Bound<Self>) -> PyResult<Pending> {
        let origin = Origin::of_block(this.py(), 1)?;
        Ok(Self::begin(this.unbind(), origin))
    }

    fn _begin_call(this: Py<Self>) -> Pending {
        Self::begin(this, Origin::Call(Thread::current()))
    }

    fn _leave(&self, py: Python) -> PyResult<()> {
        self.leave(py, 1).map(drop)
    }

    /// A copy whose holds are nobody's: they never nest, raise no DeadlockError, and end when they are dropped.
    fn _unowned(&self) -> Self {
        Self::new(&self.handles, Terms { tie: Tie::Nobody, ..self.terms.clone() })
    }

    /// A copy with another timeout.
    fn _within(&self, timeout: Option<f64>) -> PyResult<Self> {
        Ok(Self::new(&self.handles, Terms { timeout: optional_timeout(timeout)?, ..self.terms.clone() }))
    }
}
