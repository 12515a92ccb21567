//! What the caller asked for, checked.

use std::sync::Arc;
use std::time::Duration;

use gme_shm::{RawLock, Request};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyString};

use crate::errors::{raise, seconds, warn};

pub type Recovery<'py> = Option<Bound<'py, PyAny>>;

#[derive(Clone, Default)]
pub struct Terms {
    pub session: Option<Arc<str>>,
    pub timeout: Option<Duration>,
    pub limit: Option<u32>,
    pub setup: bool,
    pub recover: Option<Arc<Py<PyAny>>>,
    pub patience: Patience,
    pub tie: Tie,
}

/// How a request and its hold bear on the others of the process.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Tie {
    #[default]
    Caller,
    /// `Lock.acquire`, which like `threading`'s may wait for a release by any thread or signal handler.
    Lock,
    /// For the classes that are built on requests, and keep their own account of who holds them.
    Nobody,
}

#[derive(Clone, Copy)]
pub enum Patience {
    For(Duration),
    Auto,
}

impl Default for Patience {
    fn default() -> Self {
        Self::For(Duration::ZERO)
    }
}

impl FromPyObject<'_, '_> for Patience {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match given.cast::<PyString>() {
            Ok(word) if *word == "auto" => Ok(Self::Auto),
            Ok(word) => {
                Err(PyValueError::new_err(format!("patience must be seconds or 'auto', not {word:?}")))
            }
            Err(_) => seconds("patience", given.extract()?).map(Self::For),
        }
    }
}

impl Patience {
    /// Objects with different patience share their handles.
    pub fn apply(self, raw: &mut RawLock) {
        match self {
            Self::For(patience) => raw.set_patience(patience),
            Self::Auto => raw.set_auto_patience(),
        }
    }

    pub fn object(self, py: Python) -> Bound<PyAny> {
        match self {
            Self::For(patience) => PyFloat::new(py, patience.as_secs_f64()).into_any(),
            Self::Auto => PyString::new(py, "auto").into_any(),
        }
    }
}

impl Terms {
    pub fn new(
        session: Option<&str>,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Self> {
        if let Some(limit) = limit.filter(|&limit| limit < 1) {
            return Err(PyValueError::new_err(format!("limit must be at least 1, not {limit}")));
        }
        if let Some(recover) = recover.as_ref().filter(|it| !it.is_callable()) {
            return Err(PyTypeError::new_err(format!("recover must be a function, not {recover:?}")));
        }
        if let Some(limit) = limit.filter(|&limit| limit > 1 && session.is_none()) {
            let message = format!(
                "limit={limit} has no effect on an exclusive request, which admits one holder; \
                 use shared(limit={limit}) or session(name, limit={limit})"
            );
            Python::attach(|py| warn(py, &message))?;
        }
        Ok(Self {
            session: session.map(session_name).transpose()?,
            timeout: optional_timeout(timeout)?,
            limit: limit.filter(|_| session.is_some()).map(|limit| limit.try_into().unwrap_or(u32::MAX)),
            setup,
            recover: recover.map(|it| Arc::new(it.unbind())),
            ..Self::default()
        })
    }

    pub fn request(&self) -> Request<'_> {
        let mut request = Request::named(self.session.as_deref().map(str::as_bytes));
        request = self.timeout.map_or(request, |timeout| request.timeout(timeout));
        request = self.limit.map_or(request, |limit| request.limit(limit));
        if self.setup { request.with_setup() } else { request }
    }

    /// Whether the holds of this process bear on the request. With a timeout, `Lock.acquire` just waits it out.
    pub fn is_judged(&self) -> bool {
        self.tie == Tie::Caller || self.tie == Tie::Lock && self.timeout.is_none()
    }

    pub fn is_try(&self) -> bool {
        self.timeout == Some(Duration::ZERO)
    }
}

pub fn session_name(name: &str) -> PyResult<Arc<str>> {
    gme_shm::check_session_name(name.as_bytes()).map(Arc::from).map_err(raise)
}

/// -1 is how `threading` and `filelock` spell no timeout.
pub fn optional_timeout(timeout: Option<f64>) -> PyResult<Option<Duration>> {
    timeout.filter(|&it| it != -1.0).map(|it| seconds("timeout", it)).transpose()
}
