//! Whose a hold is. The library knows processes; Python's blocks, generators, tasks and greenlets are told apart here.
//!
//! | File | Answers |
//! |---|---|
//! | `frame` | what a Python frame is doing |
//! | `origin` | where a request comes from, and whether it is made inside a hold |
//! | `users` | who in this process holds or awaits a lock |
//! | `asker` | how each of those holds stands to a new request, for [`gme_shm::nesting`] to judge |
//! | `blocks` | which block a call of `__exit__` ends |
//! | `vacancy` | which block a call of `Lock.acquire` takes the lock again for |
//!
//! 1. No frame is kept, only its address: a frame would keep its locals, and with them a generator that is waiting
//!    to be collected, and so its hold. An address is trusted only if the frame runs the `with` statement that
//!    led to the hold, since that frame outlives it.
//! 2. Where it is in doubt whether a request is made inside a hold, it is not, and so passes no limit.
//! 3. A `with` statement in a function or a coroutine reads one frame, unless its thread has a hold on the same lock.

mod asker;
mod blocks;
mod frame;
mod origin;
mod users;
mod vacancy;

pub use asker::Asker;
pub use blocks::Blocks;
pub use frame::prepare;
pub use origin::{Origin, Thread};
pub use users::{Holder, Ticket, Users};
pub use vacancy::Vacancy;
