//! What programs call: clients, locks, guards and requests. It is built on handles, and reads no word of a queue.
//!
//! A request that does not enter at once passes through up to three layers, each a client of the one before:
//!
//! | File | Adds |
//! |---|---|
//! | `following` | going on in the next segment, which `succession` finds, when this one is retired |
//! | `own_run` | not waiting for the `gmectl run` whose command this process is |
//! | `recovery` | putting the data right, alone, before entering |
//!
//! Invariant: a client opens a lock in a file only when no earlier file of that name has a holder of it, or ever will.

#[cfg(feature = "async")]
mod asynchronous;
mod client;
mod following;
mod guard;
mod kept;
mod lock;
mod nameless;
mod own_run;
mod raw;
mod recovery;
mod succession;

pub use crate::handle::Request;
pub use client::Client;
#[cfg(feature = "async")]
pub use guard::OwnedGuard;
pub(crate) use guard::Unwinding;
pub use guard::{Guard, Held};
pub use lock::Lock;
pub use nameless::Nameless;
pub use raw::RawLock;
