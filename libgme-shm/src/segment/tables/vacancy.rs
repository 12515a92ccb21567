//! Which slot a new name gets. A lock with a seat or a setting never gives way, and every other one may.

use super::index::Hashed;
use crate::segment::Segment;
use crate::segment::format::layout::Lock;
use crate::segment::format::words::{Entry, LockId};

/// How many unused locks are compared, so that a choice costs the same in a directory of any size.
const SAMPLE: usize = 16;

/// What is lost with a slot, least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Loss {
    /// Its counters at most.
    Nothing,
    /// Its last session would have to be set up again.
    Setup,
    /// Its mark goes to the archive, where it has no name to show.
    NameOfMark,
    Flag,
}

impl Loss {
    /// `None` for a slot that cannot be had.
    fn of(entry: Entry, lock: &Lock) -> Option<Self> {
        Some(if entry.status().is_empty() {
            Self::Nothing
        } else if entry.claimant().is_some() || entry.first_seat().is_some() || lock.has_settings() {
            return None;
        } else if lock.flag.load() != 0 {
            Self::Flag
        } else if lock.holder_died() {
            Self::NameOfMark
        } else if !lock.served.load().is_exclusive() || lock.control.load().is_unsettled() {
            Self::Setup
        } else {
            Self::Nothing
        })
    }
}

impl Segment {
    /// Nothing is evicted until the directory has been full once.
    pub(super) fn vacancy(&self, name: Hashed) -> Option<(LockId, Entry)> {
        let filled = &self.header().filled;
        let span = if filled.load() == 0 { u32::MAX } else { self.near() };
        self.slots_from(name.home, span).find(|(_, entry)| entry.status().is_empty()).or_else(|| {
            filled.refresh(1);
            self.least_missed(name)
        })
    }

    /// Of the unused locks near home, the one with least to lose, and of those the one opened longest ago.
    fn least_missed(&self, name: Hashed) -> Option<(LockId, Entry)> {
        // A client of version 0.1.0 does not read the archive, so beside one a mark stays for as long as it can.
        let mut left = if self.is_indexed() { SAMPLE } else { usize::MAX };
        // Or the names of one home would all take turns in one slot.
        let start = name.home + name.hash as u32 % self.near().div_ceil(2);
        let mut best = None;
        for (id, entry) in self.slots_from(start, u32::MAX) {
            let lock = self.lock(id)?;
            let Some(loss) = Loss::of(entry, lock) else { continue };
            if loss == Loss::Nothing {
                return Some((id, entry));
            }
            let rank = (loss, lock.opened_at.load());
            if best.is_none_or(|(least, _)| rank < least) {
                best = Some((rank, (id, entry)));
            }
            left -= usize::from(loss != Loss::Flag);
            if left == 0 {
                break;
            }
        }
        best.map(|(_, slot)| slot)
    }
}
