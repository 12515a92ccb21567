//! The native half of the Python module `gme`. `gme/_native.pyi` documents what it exports.
//!
//! | File | Job |
//! |---|---|
//! | `lock`, `request`, `hold` | the three classes |
//! | `attempt` | a request on its way in, and a thread's wait for it |
//! | `waiting` | the same for an asyncio task |
//! | `handles` | this process's handles on one lock, and who has them |
//! | `clients` | its clients, and connecting again |
//!
//! A mutex here is locked only while its thread holds the GIL and runs no Python code. So none is ever contended,
//! and none is locked when `os.fork` is called. The one exception is in `waiting`, and says so.

mod attempt;
mod clients;
mod errors;
mod handles;
mod hold;
mod lock;

mod request;
mod waiting;

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<lock::Lock>()?;
    module.add_class::<request::Request>()?;
    module.add_class::<hold::Hold>()?;
    module.add_class::<waiting::Doorbell>()?;
    module.add_class::<waiting::Pending>()?;
    module.add("DeadlockError", module.py().get_type::<errors::DeadlockError>())?;
    module.add("SegmentError", module.py().get_type::<errors::SegmentError>())?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
