//! The holder-died marks of locks that have given up their slots, as hashes of their names.
//!
//! The archive has 512 buckets of 64 cells, and a full bucket forgets its oldest mark. The chance that any bucket gets
//! more than 64 of the latest 10,000 marks is below 10^-12. A segment that version 0.1.0 made has no annex, so with
//! fewer than 4,096 seats it has only 8 cells for each seat.
//!
//! A death at any write leaves a mark in both places, never in neither. The spare copy goes when the lock is next
//! opened; at worst it makes one recovery too many.

use std::hash::Hasher;

use siphasher::sip::SipHasher13;

use super::directory::ATTEMPTS;
use crate::segment::Segment;
use crate::segment::format::layout::{ARCHIVE_ROWS, ArchiveCells, Lock};
use crate::segment::format::words::{ArchivedMark, Entry, LockId, NodeId};
use crate::sys::word::Word;

const BUCKET_ROWS: usize = 16;

/// A mark, and the cell in which it was seen.
pub(super) struct Archived<'a> {
    cell: &'a Word<ArchivedMark>,
    mark: ArchivedMark,
}

impl Archived<'_> {
    /// The serial number keeps this from removing a later mark of the same name.
    pub fn remove(&self) {
        self.cell.replace(self.mark, ArchivedMark::REMOVED);
    }
}

/// Not keyed, so that it means the same in the segment's successor.
pub(super) fn hash_of(name: &str) -> u64 {
    let mut hasher = SipHasher13::new();
    hasher.write(name.as_bytes());
    ArchivedMark::shorten(hasher.finish())
}

impl Segment {
    /// Whether a mark of this name is in the archive, where the next handle to be opened finds it.
    pub fn remembers_mark(&self, name: &str) -> bool {
        self.copies(name).next().is_some()
    }

    /// Marks a lock that can get no slot.
    pub fn remember_mark(&self, name: &str) {
        self.archive(hash_of(name), || true);
    }

    pub fn remembered_marks(&self) -> u64 {
        self.all_archived().count() as u64
    }

    pub fn forgotten_marks(&self) -> u64 {
        self.header().marks_forgotten.load()
    }

    /// Removes every mark from the archive, and says how many there were.
    pub fn clear_archive(&self) -> usize {
        self.all_archived().inspect(Archived::remove).count()
    }

    /// Moves the archive of a retired segment into this one's.
    pub fn take_archive_of(&self, retired: &Self) {
        for archived in retired.all_archived() {
            archived.mark.hash().and_then(|hash| self.archive(hash, || true));
            archived.remove();
        }
    }

    /// Oldest first.
    pub(super) fn archived_hashes(&self) -> Vec<u64> {
        let mut marks: Vec<_> = self.all_archived().map(|archived| archived.mark).collect();
        let total = self.header().marks_archived.load();
        marks.sort_by_key(|mark| std::cmp::Reverse(mark.age(total)));
        marks.into_iter().filter_map(ArchivedMark::hash).collect()
    }

    /// Moves the name's mark back to `lock`, at which the caller has a seat.
    pub(super) fn restore_mark(&self, name: &str, lock: &Lock) {
        for copy in self.copies(name) {
            // Only the slot's first mark: after another, whoever clears that one has recovered from this one too.
            if lock.marked.load() == 0 {
                lock.unprepared.store(1);
                lock.marked.replace(0, 1);
            }
            copy.remove();
        }
    }

    /// Copies the mark of an unused slot, unless its entry changes first.
    pub(super) fn copy_mark_of_slot(&self, id: LockId, entry: Entry) -> Option<Archived<'_>> {
        let word = self.directory().get(id.0 as usize)?;
        self.archive(hash_of(&self.lock(id)?.name.read()), || word.load() == entry)
    }

    pub(super) fn archive(&self, hash: u64, is_wanted: impl Fn() -> bool) -> Option<Archived<'_>> {
        let header = self.header();
        let mark = ArchivedMark::new(hash, header.marks_archived.add(1));
        for _ in 0..ATTEMPTS {
            // The count is read after the cells, so that no mark seems to come from the future.
            let cells: Vec<_> = self.bucket(hash).map(|cell| (cell, cell.load())).collect();
            let total = header.marks_archived.load();
            let free = cells.iter().find(|(_, old)| old.hash().is_none());
            let &(cell, old) = free.or_else(|| cells.iter().max_by_key(|(_, old)| old.age(total)))?;
            if !is_wanted() {
                return None;
            }
            if cell.replace(old, mark) {
                header.marks_forgotten.add(old.hash().is_some().into());
                return Some(Archived { cell, mark });
            }
        }
        None
    }

    fn copies(&self, name: &str) -> impl Iterator<Item = Archived<'_>> {
        let hash = self.has_archived().then(|| hash_of(name));
        hash.into_iter().flat_map(|hash| {
            // A bucket fills from the front.
            let used = self.bucket(hash).map(read).take_while(|archived| !archived.mark.is_empty());
            used.filter(move |archived| archived.mark.hash() == Some(hash))
        })
    }

    fn all_archived(&self) -> impl Iterator<Item = Archived<'_>> {
        let rows = if self.has_archived() { self.archive_rows() } else { 0 };
        let cells = (0..rows).filter_map(|row| self.archive_row(row)).flatten();
        cells.map(read).filter(|archived| archived.mark.hash().is_some())
    }

    fn has_archived(&self) -> bool {
        self.header().marks_archived.load() != 0
    }

    fn bucket(&self, hash: u64) -> impl Iterator<Item = &Word<ArchivedMark>> {
        let first = hash as usize % (self.archive_rows() / BUCKET_ROWS).max(1) * BUCKET_ROWS;
        (first..first + BUCKET_ROWS).filter_map(|row| self.archive_row(row)).flatten()
    }

    fn archive_rows(&self) -> usize {
        (self.shape.node_count() + self.annex().len()).min(ARCHIVE_ROWS)
    }

    fn archive_row(&self, row: usize) -> Option<&ArchiveCells> {
        match row.checked_sub(self.shape.node_count()) {
            None => self.node(NodeId(row as u32)).map(|node| &node.archive),
            Some(row) => self.annex().get(row),
        }
    }
}

fn read(cell: &Word<ArchivedMark>) -> Archived<'_> {
    Archived { cell, mark: cell.load() }
}
