//! The library's errors as exceptions, and the checks on arguments.

use std::time::Duration;

use gme_shm::Error;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyTimeoutError, PyValueError};
use pyo3::{PyErr, PyResult, create_exception};

create_exception!(gme, DeadlockError, PyRuntimeError, "The request would wait for its own thread or task.");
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
        Error::BadName { .. } | Error::Invalid(_) => PyValueError::new_err(message),
        Error::NotHeld => PyRuntimeError::new_err("this hold has been released"),
        Error::Forked => PyRuntimeError::new_err("this hold was inherited through fork, and is the parent's"),
        _ => SegmentError::new_err(message),
    }
}

/// More seconds than a `Duration` holds are as good as endless.
pub fn seconds(what: &str, value: f64) -> PyResult<Duration> {
    if value >= 0.0 {
        Ok(Duration::try_from_secs_f64(value).unwrap_or(Duration::MAX))
    } else {
        Err(PyValueError::new_err(format!("{what} must be 0 or more seconds, not {value}")))
    }
}
