//! A name as the caller gives it.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyString;

/// A `str`, or the text of an `os.PathLike`.
pub struct Name {
    pub text: String,
    pub is_path: bool,
}

impl FromPyObject<'_, '_> for Name {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if given.is_instance_of::<PyString>() {
            return Ok(Self { text: given.extract()?, is_path: false });
        }
        if !given.hasattr("__fspath__")? {
            let kind = given.get_type().name()?;
            return Err(PyTypeError::new_err(format!("a name must be a str or an os.PathLike, not {kind}")));
        }
        let text = given.py().import("os")?.call_method1("fsdecode", (given,))?.extract()?;
        Ok(Self { text, is_path: true })
    }
}
