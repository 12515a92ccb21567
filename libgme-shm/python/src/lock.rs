//! `gme.Lock`.

use std::sync::Arc;
use std::time::Duration;

use gme_shm::Error;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::attempt::{Attempt, Terms};
use crate::errors::{raise, seconds};
use crate::handles::{Handles, Owner};
use crate::hold::Hold;
use crate::request::Request;

/// A named lock, shared with every process that uses the same name and segment.
///
/// One object serves all threads and tasks, and works after fork and through pickle.
#[pyclass(frozen, weakref, module = "gme")]
pub struct Lock {
    pool: Arc<Handles>,
    patience: Duration,
    /// For `with lock:`.
    plain: Py<Request>,
}

impl Lock {
    fn request(
        &self,
        session: Option<&str>,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
    ) -> PyResult<Request> {
        if let Some(limit) = limit.filter(|&limit| limit < 1) {
            return Err(PyValueError::new_err(format!("limit must be at least 1, not {limit}")));
        }
        let session = session.map(|name| gme_shm::check_session_name(name.as_bytes())).transpose();
        let terms = Terms {
            session: session.map_err(raise)?.map(Arc::from),
            // -1 is how `threading` and `filelock` spell no timeout.
            timeout: timeout.filter(|&it| it != -1.0).map(|it| seconds("timeout", it)).transpose()?,
            limit: limit.map(|limit| limit.try_into().unwrap_or(u32::MAX)),
            setup,
            patience: self.patience,
        };
        Ok(Request::new(&self.pool, terms))
    }
}

#[pymethods]
impl Lock {
    #[new]
    #[pyo3(signature = (name, *, segment=None, patience=0.0))]
    fn new(py: Python, name: String, segment: Option<String>, patience: f64) -> PyResult<Self> {
        gme_shm::check_lock_name(name.as_bytes()).map_err(raise)?;
        let segment = segment.map_or_else(gme_shm::default_segment, Ok).map_err(raise)?;
        gme_shm::segment_path(&segment).map_err(raise)?;
        let (patience, pool) = (seconds("patience", patience)?, Handles::of(segment, name));
        let plain = Py::new(py, Request::new(&pool, Terms { patience, ..Terms::default() }))?;
        Ok(Self { pool, patience, plain })
    }

    #[getter]
    fn name(&self) -> &str {
        &self.pool.name
    }

    #[getter]
    fn segment(&self) -> &str {
        &self.pool.segment
    }

    #[getter]
    fn patience(&self) -> f64 {
        self.patience.as_secs_f64()
    }

    /// Ask to hold the lock with all who name the same session.
    #[pyo3(signature = (name, timeout=None, *, limit=None, setup=false))]
    fn session(
        &self,
        name: &str,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
    ) -> PyResult<Request> {
        self.request(Some(name), timeout, limit, setup)
    }

    /// Ask to hold the lock in the session named "shared".
    #[pyo3(signature = (timeout=None, *, limit=None, setup=false))]
    fn shared(&self, timeout: Option<f64>, limit: Option<i64>, setup: bool) -> PyResult<Request> {
        self.request(Some("shared"), timeout, limit, setup)
    }

    /// Ask to hold the lock alone.
    #[pyo3(signature = (timeout=None, *, setup=false))]
    fn exclusive(&self, timeout: Option<f64>, setup: bool) -> PyResult<Request> {
        self.request(None, timeout, None, setup)
    }

    /// Set the lock's batching window in seconds, for every process. None or 0 is strict order.
    fn set_batch(&self, py: Python, window: Option<f64>) -> PyResult<()> {
        let window = window.map(|it| seconds("window", it)).transpose()?;
        let mut attempt = Attempt::setting(&self.pool, Owner::current(None));
        loop {
            match attempt.begin_in_thread(py)?.0.set_batch(window) {
                Err(Error::Forked | Error::Retired { .. }) => self.pool.close_idle(),
                result => return result.map_err(raise),
            }
        }
    }

    fn __enter__(&self, py: Python) -> PyResult<Py<Hold>> {
        self.plain.get().__enter__(py)
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, _exception: &Bound<PyTuple>) {
        self.plain.get()._leave(None);
    }

    fn __aenter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Request::__aenter__(self.plain.bind(py).clone())
    }

    #[pyo3(signature = (*exception))]
    fn __aexit__<'py>(&self, exception: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
        self.plain.bind(exception.py()).call_method1("__aexit__", exception)
    }

    fn __getnewargs_ex__<'py>(&self, py: Python<'py>) -> PyResult<((&str,), Bound<'py, PyDict>)> {
        let keywords = PyDict::new(py);
        keywords.set_item("segment", self.segment())?;
        keywords.set_item("patience", self.patience())?;
        Ok(((self.name(),), keywords))
    }

    fn __repr__(&self) -> String {
        format!("gme.Lock({:?}, segment={:?})", self.name(), self.segment())
    }
}
