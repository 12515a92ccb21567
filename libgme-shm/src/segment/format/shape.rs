//! How large a segment's tables are, and where they lie.

use std::ops::Range;

use super::layout::{
    ANNEX, ARCHIVE_ROWS, ArchiveCells, Header, KNOWN_FEATURES, Lock, MAGIC, MAX_ARENAS, Seat, VERSION,
};
use crate::error::{Error, Flaw};

/// The seats start on a page, whatever the page size.
const LARGEST_PAGE: usize = 65536;

/// How much a segment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    /// Locks in use at one time.
    pub locks: u32,
    /// Handles open at one time, over all locks.
    pub seats: u32,
}

impl Capacity {
    /// The most locks, and the most seats, that a segment can have.
    pub const MAX: u32 = 1 << 20;

    /// Fails unless both numbers are from 1 to [`Self::MAX`].
    pub fn check(self) -> Result<Self, Error> {
        match [self.locks, self.seats].iter().all(|count| (1..=Self::MAX).contains(count)) {
            true => Ok(self),
            false => Err(Error::Invalid("a segment has from 1 to 1048576 locks, and likewise seats")),
        }
    }
}

impl Default for Capacity {
    fn default() -> Self {
        Self { locks: 1024, seats: 4096 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ArenaShape {
    pub node: u32,
    pub seats: Range<u32>,
}

/// A private, checked copy of the header's dimensions.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub locks: u32,
    /// Never empty, and in ascending order. The seats in the gaps between them are padding.
    pub arenas: Vec<ArenaShape>,
    annex: bool,
}

impl Shape {
    /// Shares the seats evenly among `nodes`, each arena starting on a page.
    pub fn new(capacity: Capacity, nodes: &[u32], page: usize) -> Result<Self, Error> {
        let Capacity { locks, seats } = capacity.check()?;
        let count = (nodes.len().clamp(1, MAX_ARENAS) as u32).min(seats);
        let step = (page.clamp(4096, LARGEST_PAGE) >> size_of::<Seat>().trailing_zeros()) as u32;
        let stride = seats.div_ceil(count).next_multiple_of(step);
        let arenas = (0..count).map(|arena| ArenaShape {
            node: nodes.get(arena as usize).copied().unwrap_or(0),
            seats: arena * stride..arena * stride + seats / count + u32::from(arena < seats % count),
        });
        Ok(Self { locks, arenas: arenas.collect(), annex: false })
    }

    /// Adds room for as much of the archive of marks as the seats cannot hold.
    pub fn with_annex(self) -> Self {
        Self { annex: self.node_count() < ARCHIVE_ROWS, ..self }
    }

    pub fn read(header: &Header) -> Result<Self, Flaw> {
        if header.magic.load() != MAGIC {
            return Err(Flaw::Damaged("it does not begin as a segment does"));
        }
        let (version, features) = (header.version.load(), header.required_features.load() & !KNOWN_FEATURES);
        if version != VERSION || features != 0 {
            return Err(Flaw::Layout { version, features });
        }
        Self::dimensions(header).ok_or(Flaw::Damaged("its header gives impossible sizes"))
    }

    fn dimensions(header: &Header) -> Option<Self> {
        let within =
            |value: u64, range: Range<u32>| u32::try_from(value).ok().filter(|value| range.contains(value));
        let count = within(header.arena_count.load(), 1..MAX_ARENAS as u32 + 1)?;
        let (mut arenas, mut end) = (Vec::new(), 0);
        // Leaves room for padding, and keeps every node's number within its field.
        let most = Capacity::MAX + Capacity::MAX / 2;
        for arena in &header.arenas[..count as usize] {
            let first = within(arena.first_seat.load(), end..most)?;
            end = first + within(arena.seats.load(), 1..most - first)?;
            arenas.push(ArenaShape { node: arena.node.load() as u32, seats: first..end });
        }
        let annex = header.optional_features.load() & ANNEX != 0;
        Some(Self { locks: within(header.locks.load(), 1..Capacity::MAX + 1)?, arenas, annex })
    }

    pub fn write(&self, header: &Header, hash_key: [u64; 2]) {
        header.version.store(VERSION);
        header.optional_features.store(if self.annex { ANNEX } else { 0 });
        header.locks.store(self.locks.into());
        header.arena_count.store(self.arenas.len() as u64);
        header.hash_key.iter().zip(hash_key).for_each(|(word, half)| word.store(half));
        for (record, arena) in header.arenas.iter().zip(&self.arenas) {
            record.node.store(arena.node.into());
            record.first_seat.store(arena.seats.start.into());
            record.seats.store(arena.seats.len() as u64);
        }
        header.magic.store(MAGIC);
    }

    pub fn capacity(&self) -> Capacity {
        Capacity { locks: self.locks, seats: self.arenas.iter().map(|arena| arena.seats.len() as u32).sum() }
    }

    /// One more than the highest seat's number.
    pub fn seat_slots(&self) -> u32 {
        self.arenas.last().map_or(0, |arena| arena.seats.end)
    }

    pub fn directory_offset(&self) -> usize {
        size_of::<Header>()
    }

    pub fn locks_offset(&self) -> usize {
        (self.directory_offset() + 8 * self.locks as usize).next_multiple_of(64)
    }

    pub fn seat_offset(&self, seat: u32) -> usize {
        let locks_end = self.locks_offset() + size_of::<Lock>() * self.locks as usize;
        locks_end.next_multiple_of(LARGEST_PAGE) + size_of::<Seat>() * seat as usize
    }

    pub fn node_count(&self) -> usize {
        2 * self.seat_slots() as usize
    }

    pub fn annex_offset(&self) -> usize {
        self.seat_offset(self.seat_slots())
    }

    pub fn annex_rows(&self) -> usize {
        if self.annex { ARCHIVE_ROWS.saturating_sub(self.node_count()) } else { 0 }
    }

    pub fn bytes(&self) -> usize {
        self.annex_offset() + size_of::<ArchiveCells>() * self.annex_rows()
    }

    pub fn node_of(&self, seat: u32) -> u32 {
        self.arenas.iter().find(|arena| arena.seats.contains(&seat)).map_or(0, |arena| arena.node)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arenas_start_on_pages_and_hold_exactly_the_seats_asked_for() {
        for (seats, page) in [(1, 4096), (10, 4096), (4096, 4096), (4097, 16384), (Capacity::MAX, 65536)] {
            let capacity = Capacity { locks: 3, seats };
            let shape = Shape::new(capacity, &[0, 2, 7], page).unwrap();
            assert_eq!(shape.capacity(), capacity);
            assert!(
                shape.arenas.iter().all(|arena| shape.seat_offset(arena.seats.start).is_multiple_of(page))
            );
        }
    }

    #[test]
    fn the_default_fits_in_eight_mebibytes_on_any_number_of_nodes() {
        for count in 1..=100 {
            let nodes: Vec<u32> = (0..count).collect();
            assert!(Shape::new(Capacity::default(), &nodes, 4096).unwrap().bytes() <= 8 << 20);
        }
    }
}
