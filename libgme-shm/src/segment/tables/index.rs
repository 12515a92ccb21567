//! Where in the directory to look for a name, so that opening a lock need not read all of it.
//!
//! A name's fingerprint gives its *home*, the slot at which a search starts. Most names lie within a few slots of
//! home. For the others, the home's *reach* says how far a search must go. A candidate extends the reach before the
//! scan that elects it, so of two candidates the later scan still finds the earlier.
//!
//! Version 0.1.0 puts a name in any slot, and keeps no reach. Once such a client has attached, every search covers the
//! whole directory. One that attaches during a search does no harm: its own scans are whole, and begin later.

use crate::segment::Segment;
use crate::segment::format::words::{CLIENT_MASK, ClientId, Entry, LockId, Reach};
use crate::sys::word::Word;

/// Homes are multiples of this, so that a search starts on a cache line.
const HOME_STEP: u32 = 8;
/// How many slots a search covers whatever the reach, in all but a small directory.
const NEAR: u32 = 32;

/// A lock's name, hashed once for all the searches of one opening.
#[derive(Clone, Copy)]
pub(super) struct Hashed<'a> {
    pub text: &'a str,
    pub hash: u64,
    pub home: u32,
}

impl Segment {
    /// A death between the two counts only makes searches long.
    pub fn new_client_id(&self) -> ClientId {
        let id = self.header().clients.add(1) % CLIENT_MASK + 1;
        self.header().indexing_clients.add(1);
        id
    }

    /// Whether all the clients that have attached so far keep the reach. It may be false for a moment as one attaches.
    pub fn is_indexed(&self) -> bool {
        let indexing = self.header().indexing_clients.load();
        self.header().clients.load() == indexing
    }

    pub(super) fn hashed<'a>(&self, text: &'a str) -> Hashed<'a> {
        let hash = self.key(text).1;
        Hashed { text, hash, home: self.home(Entry::fingerprint_of(hash)) }
    }

    fn home(&self, fingerprint: u32) -> u32 {
        let slot = (u64::from(fingerprint) * u64::from(self.shape.locks)) >> Entry::FINGERPRINT_BITS;
        slot as u32 / HOME_STEP * HOME_STEP
    }

    pub(super) fn near(&self) -> u32 {
        (self.shape.locks / 4).clamp(1, NEAR)
    }

    /// So many slots from `start`, going round at the end, each as it is when the scan reaches it.
    pub(super) fn slots_from(&self, start: u32, count: u32) -> impl Iterator<Item = (LockId, Entry)> {
        let (before, after) = self.directory().split_at((start % self.shape.locks) as usize);
        let after = &after[..after.len().min(count as usize)];
        let wrapped = &before[..before.len().min(count as usize - after.len())];
        let numbered = (before.len() as u32..).zip(after).chain((0..).zip(wrapped));
        numbered.map(|(id, entry)| (LockId(id), entry.load()))
    }

    /// Every slot that may have this name.
    pub(super) fn within_reach(&self, name: Hashed) -> impl Iterator<Item = (LockId, Entry)> + use<'_> {
        let reach = self.reach(name).filter(|_| self.is_indexed());
        self.slots_from(name.home, reach.map_or(u32::MAX, |reach| reach.load().slots().max(self.near())))
    }

    fn reach(&self, name: Hashed) -> Option<&Word<Reach>> {
        self.lock(LockId(name.home)).map(|lock| &lock.reach)
    }

    /// How many slots a search for `name` must cover to include `id`.
    fn span(&self, name: Hashed, id: LockId) -> u32 {
        1 + if id.0 < name.home { id.0 + self.shape.locks - name.home } else { id.0 - name.home }
    }

    /// For a candidate that stands in slot `id`. It writes even a reach that is enough, so that a trim which missed
    /// the candidate fails.
    pub(super) fn extend_reach(&self, name: Hashed, id: LockId) {
        let span = self.span(name, id);
        if let Some(reach) = self.reach(name).filter(|_| span > self.near()) {
            reach.update(|reach| Some(reach.then(reach.slots().max(span))));
        }
    }

    /// Shortens the reach to the furthest name that is still there.
    pub(super) fn trim_reach(&self, name: Hashed) {
        let Some(reach) = self.reach(name) else { return };
        let old = reach.load();
        let shares_home = |entry: &Entry| entry.fingerprint().is_some_and(|it| self.home(it) == name.home);
        let far = self.slots_from(name.home + self.near(), old.slots().saturating_sub(self.near()));
        let span =
            far.filter(|(_, entry)| shares_home(entry)).last().map_or(0, |(id, _)| self.span(name, id));
        if span < old.slots() {
            reach.replace(old, old.then(span));
        }
    }
}
