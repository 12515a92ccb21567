//! `gme.Request`.

use std::sync::{Arc, Mutex};

use pyo3::prelude::*;

use crate::attempt::{Attempt, Terms};
use crate::handles::{Handles, Owner};
use crate::hold::Hold;
use crate::locked;
use crate::waiting::Pending;

/// What to ask of a lock. Nothing happens until `with` or `async with`, and it can be used again.
#[pyclass(frozen, module = "gme")]
pub struct Request {
    pool: Arc<Handles>,
    terms: Terms,
    /// The blocks that are running, oldest first.
    blocks: Mutex<Vec<(Owner, Py<Hold>)>>,
}

impl Request {
    pub fn new(pool: &Arc<Handles>, terms: Terms) -> Self {
        Self { pool: Arc::clone(pool), terms, blocks: Mutex::default() }
    }

    pub fn start_block(&self, py: Python, owner: Owner, hold: Hold) -> PyResult<Py<Hold>> {
        let hold = Py::new(py, hold)?;
        locked(&self.blocks).push((owner, hold.clone_ref(py)));
        Ok(hold)
    }
}

type Object<'a, 'py> = &'a Bound<'py, PyAny>;

#[pymethods]
impl Request {
    pub fn __enter__(&self, py: Python) -> PyResult<Py<Hold>> {
        let owner = Owner::current(None);
        self.start_block(py, owner, Attempt::new(&self.pool, &self.terms, owner)?.wait(py)?)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(&self, _kind: Object, _error: Object, _traceback: Object) {
        self._leave(None);
    }

    pub fn __aenter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, PyAny>> {
        this.py().import("gme._waiting")?.call_method1("enter", (&this,))
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    pub fn __aexit__<'py>(
        this: Bound<'py, Self>,
        _kind: Object,
        _error: Object,
        _traceback: Object,
    ) -> PyResult<Bound<'py, PyAny>> {
        this.py().import("gme._waiting")?.call_method1("leave", (&this,))
    }

    fn _begin(this: Bound<'_, Self>, task: u64) -> PyResult<Pending> {
        let attempt = Attempt::new(&this.get().pool, &this.get().terms, Owner::current(Some(task)))?;
        Ok(Pending::new(this.unbind(), attempt))
    }

    /// Ends the caller's innermost block. A caller with none has resumed a generator that another began.
    pub fn _leave(&self, task: Option<u64>) {
        let (owner, mut blocks) = (Owner::current(task), locked(&self.blocks));
        let position = blocks.iter().rposition(|(it, _)| *it == owner).unwrap_or(0);
        let block = (position < blocks.len()).then(|| blocks.remove(position));
        drop(blocks);
        if let Some((_, hold)) = block {
            hold.get().release();
        }
    }
}
