//! What every file needs for living under the GIL.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

/// A mutex here is locked only while its thread holds the GIL and runs no Python code. So none is ever contended,
/// and none is locked when `os.fork` is called. The one exception is in `doorbell`, and says so.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `gme/_schedulers.py`, which imports nothing of this package.
pub fn python_half(py: Python<'_>) -> PyResult<&Bound<'_, PyModule>> {
    static MODULE: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    Ok(MODULE.get_or_try_init(py, || py.import("gme._schedulers").map(Bound::unbind))?.bind(py))
}
