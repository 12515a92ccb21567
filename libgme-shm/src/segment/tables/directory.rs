//! Finding a lock by name, and creating one, with no lock to do it under.
//!
//! ```text
//! free ──► claimed ──► candidate ──► live ──► claimed, for another name, once it has no seat and no setting
//!   ▲         │            │
//!   └─────────┴────────────┘ its claimant died; it lost to another candidate
//! ```
//!
//! **At most one live slot has a given name.** A candidate goes live only after a scan, begun after it stood, that
//! left no rival. Of two candidates, the scan for the later one finds the earlier, and either withdraws it or yields.
//! Anyone may finish an election, so a process that stops or dies here holds up nobody.

use super::archive::Archived;
use super::index::Hashed;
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
        self.matches(self.hashed(name))
    }

    fn matches(&self, name: Hashed) -> impl Iterator<Item = (LockId, Entry)> {
        self.within_reach(name).filter(move |&(id, entry)| {
            entry.may_be_named(name.hash) && self.lock(id).is_some_and(|lock| lock.name.equals(name.text))
        })
    }

    /// The live slot with this name; else a candidate.
    fn find(&self, name: Hashed) -> Option<(LockId, Entry)> {
        let mut candidate = None;
        let live = self.matches(name).find(|&found| {
            candidate.get_or_insert(found);
            found.1.is_live()
        });
        live.or(candidate)
    }

    pub fn find_or_create(&self, name: &str) -> Result<(LockId, Entry), Error> {
        self.slot_for(self.hashed(name))
    }

    pub(super) fn slot_for(&self, name: Hashed) -> Result<(LockId, Entry), Error> {
        let mut naps = 0..NAPS;
        for _ in 0..ATTEMPTS {
            let live = match self.find(name) {
                Some((id, entry)) if entry.is_live() => Some((id, entry)),
                Some((id, entry)) => self.elect(name, id, entry),
                None => match self.vacancy(name) {
                    Some((id, entry)) => self.nominate(name, id, entry),
                    None if self.may_have_room(name) && naps.next().is_some() => {
                        Word::<u64>::default().wait(0, MILLISECOND);
                        None
                    }
                    None => {
                        return Err(Error::OutOfLocks { name: self.name.clone(), locks: self.shape.locks });
                    }
                },
            };
            if let Some(live) = live {
                return Ok(live);
            }
        }
        Err(self.damaged())
    }

    /// Though there was no vacancy: the last slot may have gone, or be going, to this very name.
    fn may_have_room(&self, name: Hashed) -> bool {
        self.slots().any(|(_, entry)| {
            entry.may_be_named(name.hash) || entry.claimant().is_some_and(|client| self.is_alive(client))
        })
    }

    /// Tries once to make the candidate live. The lowest slot wins, so that rivals do not withdraw each other.
    fn elect(&self, name: Hashed, id: LockId, entry: Entry) -> Option<(LockId, Entry)> {
        self.extend_reach(name, id);
        for (rival, seen) in self.matches(name).filter(|&(rival, _)| rival != id) {
            if seen.is_live() || rival < id {
                self.replace_entry(id, entry, entry.freed());
                return None;
            }
            if !self.replace_entry(rival, seen, seen.freed()) {
                return None;
            }
        }
        self.replace_entry(id, entry, entry.live_with(None)).then(|| (id, entry.live_with(None)))
    }

    /// Tries once to put up a candidate and have it elected.
    fn nominate(&self, name: Hashed, id: LockId, old: Entry) -> Option<(LockId, Entry)> {
        self.trim_reach(name);
        let (lock, claimed) = (self.lock(id)?, old.claimed_by(self.id));
        let evicts_mark = old.is_live() && lock.holder_died();
        let copy = if evicts_mark { Some(self.copy_mark_of_slot(id, old)?) } else { None };
        if !self.replace_entry(id, old, claimed) {
            copy.inspect(Archived::remove);
            return None;
        }
        // A death here leaves the slot claimed, until a sweep frees it.
        rename(lock, name.text);
        let candidate = claimed.candidate(name.hash);
        self.replace_entry(id, claimed, candidate).then(|| self.elect(name, id, candidate))?
    }
}

/// Forgets the slot's last lock. The queue and the control word carry on: the repair that took away the last seat
/// leaves them empty, and may still be doing so.
fn rename(lock: &Lock, name: &str) {
    lock.name.write(name);
    lock.served.store(Key::default());
    lock.rebuilds_before.refresh(lock.rebuilds.load());
    let history = [&lock.marked, &lock.cleared, &lock.unprepared, &lock.deaths, &lock.flag];
    let settings = [&lock.batch, &lock.never_open, &lock.auto_patience];
    history.into_iter().chain(settings).chain(lock.tally.words()).for_each(|word| word.refresh(0));
}
