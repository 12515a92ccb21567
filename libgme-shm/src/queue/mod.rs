//! The lock: Maor and Taubenfeld's group queue, with one slow path for all that the paper leaves out.
//!
//! `docs/algorithm.md` gives the reasons, and `tests/models/lock.pml` the order of steps under the same names.
//!
//! **Seats are the truth.** A seat's state word says what its request is doing:
//!
//! ```text
//!   Idle ──► Patient ──► Waiting ──► Relay ──► Granted ──► Held ──► Idle
//!     │                     └──► Idle: withdrawn, or expelled   ▲
//!     └──► Claim, in an open session ───────────────────────────┘
//! ```
//!
//! **The queue is an index over them**, which lets a passage touch a constant number of lines:
//!
//! ```text
//!   head ──► [a, enabled] ──► [a, enabled] ──► [b] ──► [exclusive] ◄── tail
//! ```
//!
//! **A repair throws the index away** and rebuilds it from the seats. Timeouts, deaths and policies all end there.
//!
//! | Control word       | Who grants                      | An arrival              | A leaver            |
//! |--------------------|---------------------------------|-------------------------|---------------------|
//! | thawed             | the queue                       | swaps the tail          | moves the head      |
//! | frozen, unsettled  | the repair that is due          | publishes, then repairs | idles, then repairs |
//! | frozen and clean   | a rebuild per event ("managed") | publishes, then repairs | idles, then repairs |
//! | frozen and open    | nobody                          | claims, or closes it    | idles               |
//!
//! Invariants:
//!
//! 1. An owner uses nodes, head, tail and gate only while its seat is `busy` and it has since seen the lock thawed.
//!    A repairer uses them only after it froze the lock and has since seen every live seat not busy. Each side
//!    publishes its write before its read, so at least one sees the other.
//! 2. Whoever stops being busy, or changes its seat while the lock is frozen, looks at the control word afterwards
//!    and repairs if need be. So a repairer may walk away from a busy seat, and nobody ever waits for a repair.
//! 3. Others change a state word only from `Waiting` or `Relay`, by compare-and-swap. So a request is granted or
//!    withdrawn, never both.
//! 4. A node is queued again only by the leaver that removed it, two passages later. By then its successor is done
//!    with it, having been ahead of that leaver in the queue.
//! 5. Only the kernel's word marks the seat of an open handle as gone, and only a repairer frees a seat.
//! 6. Whatever a death leaves undone shows in the seats, where a patrol finds it.
//! 7. Leaving an open session is the one exception to 2: it has no fence, so a rebuild may queue a holder that has
//!    left. That only keeps others out. The seat learns of it from `RELINKED` before it uses a node; the closer gives
//!    the write a moment to land; and should that not be enough, a patrol finds the waiters stalled.

pub(crate) mod admit;
pub(crate) mod enter;
mod gate;
mod leave;

pub(crate) use crate::handle::Handle;
pub(crate) use crate::liveness::sweep::sweep;
pub(crate) use crate::repair::order;
pub use crate::repair::order::Reason;
pub(crate) use crate::repair::retire::{has_drained, notice_deletion, retire};
use crate::segment::format::layout::Lock;
use crate::segment::format::words::LockId;
use crate::segment::{Attachment, Place};
#[cfg(any(feature = "async", gme_sim))]
pub(crate) use crate::waiting::steps::Step;

/// One lock, as one client sees it. Needs no seat.
#[derive(Clone, Copy)]
pub(crate) struct Queue<'a> {
    pub at: &'a Attachment,
    pub id: LockId,
    pub lock: &'a Lock,
}

impl<'a> Queue<'a> {
    #[inline]
    pub fn of(place: &'a Place) -> Self {
        Self { at: place.at(), id: place.lock_id, lock: place.lock() }
    }

    pub fn new(at: &'a Attachment, id: LockId) -> Option<Self> {
        Some(Self { at, id, lock: at.lock(id)? })
    }

    /// The locks that have a seat.
    pub fn in_use(at: &'a Attachment) -> impl Iterator<Item = Self> {
        at.slots()
            .filter(|(_, entry)| entry.first_seat().is_some())
            .filter_map(move |(id, _)| Self::new(at, id))
    }
}
