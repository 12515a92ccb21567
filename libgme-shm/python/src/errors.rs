//! The library's errors as exceptions, and the checks on arguments.

use std::ffi::CString;
use std::time::Duration;

use gme_shm::Error;
use pyo3::create_exception;
use pyo3::exceptions::{
    PyOSError, PyOverflowError, PyRuntimeError, PyRuntimeWarning, PyTimeoutError, PyValueError,
};
use pyo3::prelude::*;

create_exception!(
    gme,
    DeadlockError,
    PyRuntimeError,
    "The request would wait for a hold that cannot end before it."
);
create_exception!(
    gme,
    SegmentError,
    PyOSError,
    "The segment is missing, full, out of service or not to be used."
);

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Timeout => PyTimeoutError::new_err(message),
        Error::Deadlock { .. } => DeadlockError::new_err(message),
        Error::BadName { .. } | Error::BadPool(_) | Error::Invalid(_) => PyValueError::new_err(message),
        Error::NotHeld => PyRuntimeError::new_err("this hold has been released"),
        Error::Forked => PyRuntimeError::new_err("this hold was inherited through fork, and is the parent's"),
        _ => SegmentError::new_err(message),
    }
}

pub fn too_late(what: &str) -> String {
    format!("{what} was not available in time")
}

/// More seconds than a `Duration` holds are as good as endless.
pub fn seconds(what: &str, value: f64) -> PyResult<Duration> {
    if value >= 0.0 {
        Ok(Duration::try_from_secs_f64(value).unwrap_or(Duration::MAX))
    } else {
        Err(PyValueError::new_err(format!("{what} must be 0 or more seconds, not {value}")))
    }
}

/// The timeout that the arguments of `threading.Lock.acquire` stand for.
pub fn timeout_of(blocking: bool, timeout: f64) -> PyResult<Option<Duration>> {
    /// `threading.TIMEOUT_MAX`.
    const LONGEST: f64 = 9_223_372_036.0;
    match (blocking, timeout) {
        (true, -1.0) => Ok(None),
        (false, -1.0) => Ok(Some(Duration::ZERO)),
        (false, _) => Err(PyValueError::new_err("a call that does not block takes no timeout")),
        (true, _) if timeout > LONGEST => {
            Err(PyOverflowError::new_err("timeout is above threading.TIMEOUT_MAX"))
        }
        (true, _) => seconds("timeout", timeout).map(Some),
    }
}

/// The timeout in seconds that the arguments of `threading.Lock.acquire` stand for.
#[pyfunction]
pub fn _timeout_of(blocking: &Bound<PyAny>, timeout: f64) -> PyResult<Option<f64>> {
    Ok(timeout_of(blocking.is_truthy()?, timeout)?.map(|it| it.as_secs_f64()))
}

pub fn warn(py: Python, message: &str) -> PyResult<()> {
    PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &CString::new(message)?, 1)
}
