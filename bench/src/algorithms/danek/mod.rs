//! Danek's group locks, each a reduction to an abortable mutex.
//!
//! His `cobegin` runs several waits side by side until one ends. Here each wait is a function that goes as far
//! as it can without waiting, and one loop calls them in turn.

mod abortable;
mod barricade;
mod capture_by_bit;
mod capture_by_number;
mod capture_by_swap;
mod fcfs;
mod fife;
mod jayanti;
mod session_tree;
mod two_sessions;

use abortable::AbortableMutex;
use barricade::Barricades;
pub use capture_by_bit::CaptureByBit;
pub use capture_by_number::CaptureByNumber;
pub use capture_by_swap::CaptureBySwap;
pub use fcfs::Fcfs;
pub use fife::Fife;
pub use jayanti::Jayanti;
pub use session_tree::SessionTree;
pub use two_sessions::TwoSessions;

use super::Memory;

/// Waits for the mutex or for `otherwise`, and says whether it was the mutex.
fn mutex_qualified(m: &impl Memory, mutex: &mut AbortableMutex, mut otherwise: impl FnMut() -> bool) -> bool {
    loop {
        if otherwise() {
            return false;
        }
        if mutex.acquired(m) {
            return true;
        }
        m.pause();
    }
}
