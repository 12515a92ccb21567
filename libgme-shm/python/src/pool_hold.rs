//! `gme.PoolHold`.

use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::hold::Hold;

/// A hold on some members of a pool.
#[pyclass(frozen, generic, module = "gme")]
pub struct PoolHold(pub Vec<Py<Hold>>);

impl PoolHold {
    pub fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.0.iter().map(Py::get)
    }
}

#[pymethods]
impl PoolHold {
    /// The pool's own objects for the members that were granted, in the pool's order.
    #[getter]
    fn items<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, self.holds().map(|hold| hold.item(py)).collect::<Vec<_>>())
    }

    /// The hold on each of them.
    #[getter]
    fn members<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, &self.0)
    }

    /// Whether any member has the holder-died mark.
    #[getter]
    fn holder_died(&self) -> bool {
        // Every member is asked, so that the caller counts as told of each.
        self.holds().filter(|hold| hold.holder_died()).count() > 0
    }

    /// Clear the mark of every member that is still held.
    fn mark_consistent(&self) -> PyResult<()> {
        self.for_each_held(Hold::mark_consistent)
    }

    /// Whether any member's set-up is due.
    #[getter]
    fn setup_due(&self) -> bool {
        self.holds().any(Hold::setup_due)
    }

    /// The session that the first member whose set-up is due served last.
    #[getter]
    fn previous_session(&self) -> Option<String> {
        self.holds().find(|hold| hold.setup_due())?.previous_session()
    }

    /// Report that the set-up of every member went well.
    fn finish_setup(&self) -> PyResult<()> {
        self.for_each_held(Hold::finish_setup)
    }

    /// Release every member, if that has not been done.
    fn release(&self) {
        self.holds().for_each(Hold::release);
    }

    /// Release every member and set its holder-died mark.
    fn abandon(&self) {
        self.holds().for_each(Hold::abandon);
    }

    fn __enter__(this: Bound<Self>) -> PyResult<Bound<Self>> {
        this.get().holds().try_for_each(|hold| hold.give_to_block(this.py()))?;
        Ok(this)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(&self, _kind: &Bound<PyAny>, _error: &Bound<PyAny>, _traceback: &Bound<PyAny>) {
        self.release();
    }

    fn __repr__(&self) -> String {
        let names: Vec<_> = self.holds().filter(|it| it.is_held()).map(|it| &it.handles.name).collect();
        if names.is_empty() {
            "<gme.PoolHold, released>".into()
        } else {
            format!("<gme.PoolHold on {names:?}>")
        }
    }
}

impl PoolHold {
    /// With no member left, it fails as a single hold does.
    fn for_each_held(&self, work: fn(&Hold) -> PyResult<()>) -> PyResult<()> {
        let none_left = !self.holds().any(Hold::is_held);
        self.holds().filter(|hold| none_left || hold.is_held()).try_for_each(work)
    }
}
