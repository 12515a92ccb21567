//! From a mapping to typed records: the only place where the segment's memory is cast.

use std::hash::Hasher;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::MmapRaw;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::layout::{ArchiveCells, Header, Key, Lock, Node, Seat};
use super::shape::Shape;
use super::words::{Entry, LockId, NodeId, SeatId};
use crate::error::Flaw;
use crate::segment::Attachment;
use crate::sys::word::Word;

/// A mapped segment. Invariant: the tables that `shape` describes lie within `map`.
pub(crate) struct Segment {
    pub map: MmapRaw,
    pub shape: Shape,
    last_seat: AtomicU32,
    hasher: SipHasher13,
    directory: Table,
    locks: Table,
    seats: Table,
    annex: Table,
}

#[derive(Clone, Copy)]
struct Table {
    offset: usize,
    count: usize,
}

/// The header of a mapping that is long enough to have one.
pub(super) fn header(map: &MmapRaw) -> Result<&Header, Flaw> {
    if map.len() < size_of::<Header>() {
        return Err(Flaw::Damaged("it is too short to be a segment"));
    }
    // SAFETY: a mapping starts on a page and this one is long enough. A header is all atomics, valid whatever their
    // bits and whoever changes them.
    Ok(unsafe { &*map.as_ptr().cast() })
}

impl Segment {
    pub fn new(map: MmapRaw) -> Result<Self, Flaw> {
        let header = header(&map)?;
        let shape = Shape::read(header)?;
        if shape.bytes() > map.len() {
            return Err(Flaw::Damaged("it is shorter than its header says"));
        }
        Ok(Self {
            hasher: SipHasher13::new_with_keys(header.hash_key[0].load(), header.hash_key[1].load()),
            directory: Table { offset: shape.directory_offset(), count: shape.locks as usize },
            locks: Table { offset: shape.locks_offset(), count: shape.locks as usize },
            seats: Table { offset: shape.seat_offset(0), count: shape.seat_slots() as usize },
            annex: Table { offset: shape.annex_offset(), count: shape.annex_rows() },
            last_seat: u32::MAX.into(),
            shape,
            map,
        })
    }

    /// Lays out zeroed memory.
    pub fn format(map: MmapRaw, shape: &Shape, hash_key: [u64; 2]) -> Result<Self, Flaw> {
        shape.write(header(&map)?, hash_key);
        Self::new(map)
    }

    /// # Safety
    ///
    /// `table` must be one of this segment's, and `T` its record.
    #[inline]
    unsafe fn records<T>(&self, table: Table) -> &[T] {
        // SAFETY: by the invariant the table is inside the mapping, at a multiple of 64. Records are all atomics.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(table.offset).cast(), table.count) }
    }

    #[inline]
    pub fn header(&self) -> &Header {
        // SAFETY: `new` has seen that the header is there.
        unsafe { &self.records(Table { offset: 0, count: 1 })[0] }
    }

    pub fn directory(&self) -> &[Word<Entry>] {
        // SAFETY: the table and the type belong together.
        unsafe { self.records(self.directory) }
    }

    #[inline]
    pub fn lock(&self, id: LockId) -> Option<&Lock> {
        // SAFETY: the table and the type belong together.
        unsafe { self.records(self.locks) }.get(id.0 as usize)
    }

    #[inline]
    pub fn seat(&self, id: SeatId) -> Option<&Seat> {
        // SAFETY: the table and the type belong together.
        unsafe { self.records(self.seats) }.get(id.0 as usize)
    }

    #[inline]
    pub fn node(&self, id: NodeId) -> Option<&Node> {
        self.seat(SeatId(id.0 / 2)).map(|seat| &seat.nodes[id.0 as usize % 2])
    }

    /// The seat last taken through this mapping, which is likely to be in the cache. Out of range at first.
    pub fn last_seat(&self) -> SeatId {
        SeatId(self.last_seat.load(Relaxed))
    }

    pub fn note_last_seat(&self, id: SeatId) {
        self.last_seat.store(id.0, Relaxed);
    }

    pub fn annex(&self) -> &[ArchiveCells] {
        // SAFETY: the table and the type belong together.
        unsafe { self.records(self.annex) }
    }

    /// Every seat, free or not.
    pub fn all_seats(&self) -> impl Iterator<Item = (SeatId, &Seat)> {
        let ids = self.shape.arenas.iter().flat_map(|arena| arena.seats.clone()).map(SeatId);
        ids.filter_map(|id| Some((id, self.seat(id)?)))
    }

    /// The hash is keyed per segment, so two names share by a chance of 2^-127 however they were chosen.
    pub fn key(&self, name: &str) -> Key {
        let mut hasher = self.hasher;
        hasher.write(name.as_bytes());
        let hash = hasher.finish128();
        Key(hash.h1 | 1, hash.h2)
    }
}

/// A seat and its lock, reached without a bounds check.
pub(crate) struct Place {
    at: Arc<Attachment>,
    lock: NonNull<Lock>,
    seat: NonNull<Seat>,
    pub lock_id: LockId,
    pub seat_id: SeatId,
}

// SAFETY: the pointers stand for shared references to atomics.
unsafe impl Send for Place {}
// SAFETY: as for `Send`.
unsafe impl Sync for Place {}

impl Place {
    pub fn new(at: &Arc<Attachment>, lock_id: LockId, seat_id: SeatId) -> Option<Self> {
        let (lock, seat) = (at.lock(lock_id)?.into(), at.seat(seat_id)?.into());
        Some(Self { at: Arc::clone(at), lock, seat, lock_id, seat_id })
    }

    #[inline]
    pub fn at(&self) -> &Arc<Attachment> {
        &self.at
    }

    #[inline]
    pub fn lock(&self) -> &Lock {
        // SAFETY: it points into the mapping, which `self.at` keeps in place.
        unsafe { self.lock.as_ref() }
    }

    #[inline]
    pub fn seat(&self) -> &Seat {
        // SAFETY: as for `lock`.
        unsafe { self.seat.as_ref() }
    }
}
