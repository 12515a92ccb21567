//! One lock, as one client sees it.

use super::format::layout::Lock;
use super::format::words::LockId;
use super::{Attachment, Place, SeatList};

/// A lock's record, and the client that looks at it. It needs no seat.
#[derive(Clone, Copy)]
pub(crate) struct LockView<'a> {
    pub at: &'a Attachment,
    pub id: LockId,
    pub lock: &'a Lock,
}

impl<'a> LockView<'a> {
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

    /// The lock's seats, as far as its list can be followed. It breaks off only under a repair, or after damage.
    pub fn seats(self) -> SeatList<'a> {
        let mut seats = SeatList::new();
        self.at.list_seats(self.id, &mut seats);
        seats
    }
}
