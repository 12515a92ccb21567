//! Finding a lock by name, and creating one, with no lock to do it under.
//!
//! ```text
//! free ──► claimed ──► candidate ──► live ──► claimed, for another name, once it has no seat and is not pinned
//!   ▲         │            │
//!   └─────────┴────────────┘ its claimant died; it lost to another candidate
//! ```
//!
//! **At most one live slot has a given name.** A candidate goes live only after a scan, begun after it stood, that
//! left no rival. Of two candidates, the scan for the later one finds the earlier, and either withdraws it or yields.
//! Anyone may finish an election, so a process that stops or dies here holds up nobody.

use crate::error::Error;
use crate::segment::Attachment;
use crate::segment::format::layout::{Key, Lock};
use crate::segment::format::words::{Entry, LockId};
use crate::sys::MILLISECOND;
use crate::sys::word::Word;

/// Each failed attempt means that another client made progress, or that the memory is garbage.
pub(super) const ATTEMPTS: u32 = 10_000;
/// How many milliseconds an opener waits to learn which name the last slot is getting.
const NAPS: u32 = 100;

impl Attachment {
    pub fn entry(&self, id: LockId) -> Option<&Word<Entry>> {
        self.directory().get(id.0 as usize)
    }

    /// Every slot, as it is when the scan reaches it.
    pub fn slots(&self) -> impl Iterator<Item = (LockId, Entry)> {
        (0..).map(LockId).zip(self.directory().iter().map(Word::load))
    }

    #[cfg_attr(gme_sim, track_caller)]
    pub fn replace_entry(&self, id: LockId, old: Entry, new: Entry) -> bool {
        matches!(self.entry(id), Some(entry) if entry.replace(old, new))
    }

    /// The live slots and candidates with this name. A match is certain only while its entry is unchanged.
    pub fn named(&self, name: &str) -> impl Iterator<Item = (LockId, Entry)> {
        let hash = self.key(name).1;
        self.slots().filter(move |&(id, entry)| {
            entry.may_be_named(hash) && self.lock(id).is_some_and(|lock| lock.name.equals(name))
        })
    }

    pub fn find_or_create(&self, name: &str) -> Result<(LockId, Entry), Error> {
        let mut naps = 0..NAPS;
        for _ in 0..ATTEMPTS {
            match self.named(name).min_by_key(|(_, entry)| !entry.is_live()) {
                Some((id, entry)) if entry.is_live() => return Ok((id, entry)),
                Some((id, entry)) => self.elect(name, id, entry),
                None => match self.vacancy() {
                    Some((id, entry)) => self.nominate(name, id, entry),
                    None if self.may_have_room(name) && naps.next().is_some() => {
                        Word::<u64>::default().wait(0, MILLISECOND);
                    }
                    None => {
                        return Err(Error::OutOfLocks { name: self.name.clone(), locks: self.shape.locks });
                    }
                },
            }
        }
        Err(self.damaged())
    }

    /// Though there was no vacancy: the last slot may have gone, or be going, to this very name.
    fn may_have_room(&self, name: &str) -> bool {
        let hash = self.key(name).1;
        self.slots().any(|(_, entry)| {
            entry.may_be_named(hash) || entry.claimant().is_some_and(|client| self.is_alive(client))
        })
    }

    /// Tries once to make the candidate live. The lowest slot wins, so that rivals do not withdraw each other.
    fn elect(&self, name: &str, id: LockId, entry: Entry) {
        for (rival, seen) in self.named(name).filter(|&(rival, _)| rival != id) {
            if seen.is_live() || rival < id {
                self.replace_entry(id, entry, entry.freed());
                return;
            }
            if !self.replace_entry(rival, seen, seen.freed()) {
                return;
            }
        }
        self.replace_entry(id, entry, entry.live_with(None));
    }

    /// Tries once to put up a candidate and have it elected.
    fn nominate(&self, name: &str, id: LockId, old: Entry) {
        let claimed = old.claimed_by(self.id);
        if let Some(lock) = self.lock(id).filter(|_| self.replace_entry(id, old, claimed)) {
            // A death here leaves the slot claimed, until a sweep frees it.
            rename(lock, name);
            let candidate = claimed.candidate(self.key(name).1);
            if self.replace_entry(id, claimed, candidate) {
                self.elect(name, id, candidate);
            }
        }
    }

    /// A free slot; else an unused lock, sparing those whose last session would have to be set up again.
    fn vacancy(&self) -> Option<(LockId, Entry)> {
        if let Some(free) = self.slots().find(|(_, entry)| entry.status().is_empty()) {
            return Some(free);
        }
        let start = (self.header().rotor.load() % u64::from(self.shape.locks)) as u32;
        let unused = |spare: bool| {
            (start..self.shape.locks).chain(0..start).map(LockId).find_map(|id| {
                let (entry, lock) = (self.entry(id)?.load(), self.lock(id)?);
                let precious = || !lock.served.load().is_exclusive() || lock.control.load().is_unsettled();
                let unused = entry.claimant().is_none() && entry.first_seat().is_none() && !lock.is_pinned();
                (unused && !(spare && precious())).then_some((id, entry))
            })
        };
        let found = unused(true).or_else(|| unused(false))?;
        self.header().rotor.store(u64::from(found.0.0) + 1);
        Some(found)
    }
}

/// Forgets the slot's last lock. The queue and the control word carry on: the repair that took away the last seat
/// leaves them empty, and may still be doing so.
fn rename(lock: &Lock, name: &str) {
    lock.name.write(name);
    lock.served.store(Key::default());
    lock.rebuilds_before.refresh(lock.rebuilds.load());
    let settings = [
        &lock.marked,
        &lock.cleared,
        &lock.batch,
        &lock.never_open,
        &lock.unprepared,
        &lock.deaths,
        &lock.flag,
    ];
    settings.into_iter().chain(lock.tally.words()).for_each(|word| word.refresh(0));
}
