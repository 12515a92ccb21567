//! The lock under `gme.multiprocessing`. It stands in for `_multiprocessing.SemLock`, and must be as quick.
//!
//! Its locks have random names in segments that have none. So no other program can fill or delete them, and they
//! leave nothing behind.

mod mutex;
mod shelf;

pub use mutex::Mutex;
pub use shelf::Shelf;
