//! `gme.Pool`.

use std::sync::Arc;

use gme_shm::pool::{self, MAX_MEMBERS};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList, PyString};

use crate::clients;
use crate::errors::raise;
use crate::handles::Handles;
use crate::members::Members;
use crate::names::Name;
use crate::request::{Request, Target};
use crate::terms::{Recovery, Terms};

/// The locks named `prefix` followed by each item, of which a request takes any that are free.
#[pyclass(frozen, generic, weakref, module = "gme")]
pub struct Pool(Arc<Members>);

/// A string is a list as `gmectl run --any` takes it.
fn list_items<'py>(items: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    if let Ok(list) = items.cast::<PyString>() {
        let parsed = pool::parse_items(list.to_str()?).map_err(raise)?;
        return Ok(parsed.iter().map(|item| PyString::new(items.py(), item).into_any()).collect());
    }
    if items.is_instance_of::<PyBytes>() {
        return Err(PyTypeError::new_err("a pool's items must be a str or a collection, not bytes"));
    }
    // One too many is enough for the error, and the iterator may be endless.
    items.try_iter()?.take(MAX_MEMBERS + 1).collect()
}

/// What `str` makes of an item. A name that depended on an address would differ from process to process.
fn label(item: &Bound<PyAny>) -> PyResult<String> {
    if item.is_instance_of::<PyString>() || item.hasattr("__fspath__")? {
        return Ok(item.extract::<Name>()?.text);
    }
    let text: String = item.str()?.extract()?;
    if text.contains(&format!(" at {:p}", item.as_ptr())) {
        return Err(PyTypeError::new_err(format!(
            "the item {text} has no name that other processes share; define __str__"
        )));
    }
    Ok(text)
}

impl Pool {
    fn request(&self, count: i64, terms: Terms) -> PyResult<Request> {
        let count = count.try_into().unwrap_or(0);
        pool::check(&self.0.prefix, &self.0.labels, count).map_err(raise)?;
        Ok(Request::new(Target::Pool(Arc::clone(&self.0), count), terms))
    }
}

#[pymethods]
impl Pool {
    #[new]
    #[pyo3(signature = (prefix, items, *, segment=None))]
    fn new(prefix: Name, items: &Bound<PyAny>, segment: Option<Name>) -> PyResult<Self> {
        let (prefix, items) = (prefix.text, list_items(items)?);
        let labels = items.iter().map(label).collect::<PyResult<Vec<_>>>()?;
        pool::check(&prefix, &labels, 1).map_err(raise)?;
        let segment = clients::segment_name(segment)?;
        let locks =
            labels.iter().map(|label| Handles::of(segment.clone(), format!("{prefix}{label}"))).collect();
        let items = items.into_iter().map(Bound::unbind).collect();
        Ok(Self(Arc::new(Members { prefix, items, labels, locks })))
    }

    #[getter]
    fn prefix(&self) -> &str {
        &self.0.prefix
    }

    #[getter]
    fn items<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, &self.0.items)
    }

    #[getter]
    fn segment(&self) -> &str {
        &self.0.locks[0].segment
    }

    /// Ask to hold `count` members, each with all who name the same session.
    #[pyo3(signature = (name, *, count=1, timeout=None, limit=None, setup=false, recover=None))]
    fn session(
        &self,
        name: &str,
        count: i64,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        self.request(count, Terms::new(Some(name), timeout, limit, setup, recover)?)
    }

    /// Ask to hold `count` members in the session named "shared".
    #[pyo3(signature = (*, count=1, timeout=None, limit=None, setup=false, recover=None))]
    fn shared(
        &self,
        count: i64,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        self.session("shared", count, timeout, limit, setup, recover)
    }

    /// Ask to hold `count` members alone.
    #[pyo3(signature = (*, count=1, timeout=None, limit=None, setup=false, recover=None))]
    fn exclusive(
        &self,
        count: i64,
        timeout: Option<f64>,
        limit: Option<i64>,
        setup: bool,
        recover: Recovery,
    ) -> PyResult<Request> {
        self.request(count, Terms::new(None, timeout, limit, setup, recover)?)
    }

    #[allow(clippy::type_complexity, reason = "pickle fixes the shape")]
    fn __getnewargs_ex__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<((&str, Bound<'py, PyList>), Bound<'py, PyDict>)> {
        let keywords = PyDict::new(py);
        keywords.set_item("segment", self.segment())?;
        Ok(((self.prefix(), self.items(py)?), keywords))
    }

    fn __repr__(&self, py: Python) -> PyResult<String> {
        Ok(format!("gme.Pool({:?}, {:?}, segment={:?})", self.prefix(), self.items(py)?, self.segment()))
    }
}
