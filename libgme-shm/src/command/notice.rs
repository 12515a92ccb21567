//! What a supervisor has to tell a person.

use crate::segment::Process;

/// Why a job may seem to hang. Each is given once.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Notice {
    /// A descendant of the command waits for a lock that the job holds. That never ends if the command waits for it.
    Blocked { lock: String, waiter: Process },
    /// A signal has ended the command, and the hold is kept for these children of it.
    Overtime { pids: Vec<u32> },
    /// One of those children waited for the lock that was kept for it, and was sent SIGTERM.
    Terminated { lock: String, waiter: Process },
}
