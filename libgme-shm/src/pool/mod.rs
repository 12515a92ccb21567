//! Any K of N locks, such as the GPUs of a machine or a range of ports.
//!
//! ```
//! # fn main() -> gme_shm::Result<()> {
//! # let segment = gme_shm::admin::Scratch::new(Default::default())?;
//! # let client = segment.connect()?;
//! use gme_shm::Request;
//!
//! let mut gpus = client.open_pool("gpu", 0..4)?; // The locks gpu0 to gpu3.
//! let mut held = gpus.acquire(Request::session("llama").limit(4).with_setup(), 1)?;
//! for gpu in held.members_mut() {
//!     if gpu.setup_due() {
//!         println!("loading llama on card {}", gpu.item());
//!         gpu.finish_setup()?;
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! A member is an ordinary lock, and whoever takes it directly waits in turn with the pool's users. A request prefers
//! a member that serves its session and has room, then a free one that served it last, then the free one that has been
//! unused for longest.
//!
//! # How it works
//!
//! A pool has no state of its own. It is made of *reservations*: requests for ordinary locks whose grants are kept but
//! not entered. A reservation leaves no mark when its owner dies, and is passed over when its owner is stopped.
//!
//! ```text
//!   the line of its pool and session ──► picks among the members ────────────────────────► enters K of them
//!                                          └─ too few ─► the porch ─► stands at every member ──┘
//! ```
//!
//! 1. Exclusion, caps, set-ups and marks are the members' own. Nothing else here is needed for safety.
//! 2. Only the first in a line goes to the members, so the requests of one session are served in arrival order.
//! 3. It keeps each grant until it has K, so requests for fewer cannot starve it.
//! 4. A request that is short of K gives way to any older one that waits for a member which it keeps. So the oldest of
//!    all keeps what it gets and is served, in whatever order the members grant: pools do not deadlock.
//!    A request that a member's holder is known to wait for can count as the older.
//! 5. The porch admits a few sessions at a time. So however many wait, only a few take more than three seats.
//! 6. A request picks, joins queues and leaves them only during a brief turn at the pool's desk. So it is never sent
//!    away from its session's member by another that is half way through one of those.
//!
//! One desk for all pools, so that every member saw the same order, would not do in place of 4: batching and set-ups
//! reorder each queue on its own.

#[cfg(feature = "async")]
mod asynchronous;
mod candidates;
mod demand;
mod guard;
mod items;
mod member;
mod own_runs;
mod pending;
mod raw;
mod reservation;
mod roster;
mod search;
mod survey;
#[cfg(feature = "async")]
mod watch;

#[cfg(feature = "async")]
pub use guard::OwnedPoolGuard;
pub use guard::{HeldMembers, Pool, PoolGuard};
pub use items::parse_items;
pub use member::Member;
pub use raw::RawPool;
pub use roster::{MAX_MEMBERS, check};
