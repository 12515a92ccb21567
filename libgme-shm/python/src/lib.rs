//! The native half of the Python module `gme`. `gme/_native.pyi` documents what it exports.
//!
//! | File | Job |
//! |---|---|
//! | `lock`, `pool`, `request`, `hold`, `pool_hold` | the classes |
//! | `acquired` | the holds of `Lock.acquire` |
//! | `condition` | waiting for a notice, and giving one |
//! | `multiprocessing/` | the lock under `gme.multiprocessing` |
//! | `attempt`, `members` | a request on its way into a lock, and into a pool |
//! | `file_turn` | the queue under `gme.filelock` |
//! | `waiting`, `doorbell` | how a thread, a greenlet or a task waits, and is woken |
//! | `ownership/` | which block, generator, task or greenlet a hold belongs to |
//! | `handles`, `clients` | this process's handles on a lock, and its client of a segment |
//! | `terms`, `names`, `errors` | arguments and exceptions |
//! | `interpreter` | the rule for mutexes, and the way to the Python half |

mod acquired;
mod attempt;
mod clients;
mod condition;
mod doorbell;
mod errors;
mod file_turn;
mod handles;
mod hold;
mod interpreter;
mod lock;
mod members;
mod multiprocessing;
mod names;
mod ownership;
mod pool;
mod pool_hold;
mod request;
mod terms;
mod waiting;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    interpreter::python_half(module.py())?;
    ownership::prepare(module.py())?;
    module.add_class::<lock::Lock>()?;
    module.add_class::<pool::Pool>()?;
    module.add_class::<pool_hold::PoolHold>()?;
    module.add_class::<request::Request>()?;
    module.add_class::<hold::Hold>()?;
    module.add_class::<file_turn::FileTurn>()?;
    module.add_class::<multiprocessing::Mutex>()?;
    module.add_class::<multiprocessing::Shelf>()?;
    condition::export(module)?;
    module.add_function(wrap_pyfunction!(errors::_timeout_of, module)?)?;
    module.add("DeadlockError", module.py().get_type::<errors::DeadlockError>())?;
    module.add("SegmentError", module.py().get_type::<errors::SegmentError>())?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
