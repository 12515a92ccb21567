//! `gme.Request`.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use crate::attempt::Attempt;
use crate::handles::Handles;
use crate::hold::Hold;
use crate::interpreter::python_half;
use crate::members::Members;
use crate::ownership::{Blocks, Origin, Thread};
use crate::pool_hold::PoolHold;
use crate::terms::{Terms, Tie, optional_timeout};
use crate::waiting::{self, Manner, Pending};

/// What to ask of a lock or a pool. Nothing happens until `with`, `async with` or `acquire`. It can be reused.
#[pyclass(frozen, generic, module = "gme")]
pub struct Request {
    target: Target,
    pub terms: Terms,
    pub blocks: Blocks<Held>,
}

#[derive(Clone)]
pub enum Target {
    Lock(Arc<Handles>),
    /// So many of these.
    Pool(Arc<Members>, usize),
}

pub enum Held {
    Lock(Py<Hold>),
    Pool(Py<PoolHold>),
}

impl Held {
    /// Never empty.
    pub fn holds(&self) -> &[Py<Hold>] {
        match self {
            Self::Lock(hold) => std::slice::from_ref(hold),
            Self::Pool(hold) => &hold.get().0,
        }
    }

    fn object(&self, py: Python) -> Py<PyAny> {
        match self {
            Self::Lock(hold) => hold.clone_ref(py).into_any(),
            Self::Pool(hold) => hold.clone_ref(py).into_any(),
        }
    }
}

type Object<'a, 'py> = &'a Bound<'py, PyAny>;

impl Request {
    pub fn new(target: Target, terms: Terms) -> Self {
        Self { target, terms, blocks: Blocks::default() }
    }

    async fn enter(this: Py<Self>, origin: Origin, manner: Manner) -> PyResult<Py<PyAny>> {
        let (this, attempt) = (this.get(), Attempt::new(&this.get().terms, &origin, &manner));
        let held = match &this.target {
            Target::Lock(handles) => {
                let hold = attempt.enter(handles).await?;
                Python::attach(|py| Py::new(py, hold).map(Held::Lock))?
            }
            Target::Pool(members, count) => {
                let holds = Box::pin(members.enter(attempt, *count)).await?;
                Python::attach(|py| {
                    let holds = holds.into_iter().map(|hold| Py::new(py, hold)).collect::<PyResult<_>>()?;
                    Py::new(py, PoolHold(holds)).map(Held::Pool)
                })?
            }
        };
        let object = Python::attach(|py| held.object(py));
        if !matches!(origin, Origin::Call(_)) {
            this.blocks.open(origin, held);
        }
        Ok(object)
    }

    fn enter_now(this: &Bound<Self>, origin: Origin) -> PyResult<Py<PyAny>> {
        waiting::finish(this.py(), Box::pin(Self::enter(this.clone().unbind(), origin, Manner::Call)))
    }

    fn begin(this: Py<Self>, origin: Origin) -> Pending {
        Pending::for_task(|manner| Box::pin(Self::enter(this, origin, manner)))
    }

    /// Ends the caller's block, and returns what it held.
    #[inline]
    pub fn leave(&self, py: Python, skipped: usize) -> PyResult<Option<Held>> {
        let held =
            self.blocks.close(py, skipped, |held| held.holds().iter().all(|it| !it.get().is_held()))?;
        Ok(held.inspect(|held| held.holds().iter().for_each(|hold| hold.get().release())))
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        self.blocks.of_statements().flat_map(Held::holds).for_each(|hold| hold.get().lose_block());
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
        Self::new(self.target.clone(), Terms { tie: Tie::Nobody, ..self.terms.clone() })
    }

    /// An object often keeps a request whose recovery is one of its own methods.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(self.terms.recover.as_ref().filter(|it| Arc::strong_count(it) == 1).map(|it| &**it))
    }

    /// A copy with another timeout.
    fn _within(&self, timeout: Option<f64>) -> PyResult<Self> {
        Ok(Self::new(
            self.target.clone(),
            Terms { timeout: optional_timeout(timeout)?, ..self.terms.clone() },
        ))
    }
}
