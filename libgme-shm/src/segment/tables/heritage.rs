//! What a segment hands on to the one that takes its name: settings, holder-died marks and flags.

use std::collections::BTreeMap;
use std::time::Duration;

use super::archive;
use crate::error::Error;
use crate::segment::Attachment;
use crate::segment::format::layout::{Lock, Seat};
use crate::segment::format::words::{Control, LockId, Phase};
use crate::sys::nanos;

/// A lock's settings. Any but the default keeps the lock in its slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The batching window.
    pub batch: Option<Duration>,
    /// Whether open sessions are forbidden.
    pub never_open: bool,
    /// Whether every request has automatic patience.
    pub auto_patience: bool,
}

impl Settings {
    pub(crate) fn read(lock: &Lock) -> Self {
        Self {
            batch: Some(lock.batch.load()).filter(|&batch| batch != 0).map(Duration::from_nanos),
            never_open: lock.never_open.load() != 0,
            auto_patience: lock.has_auto_patience(),
        }
    }

    /// A rebuild must follow.
    pub(crate) fn write(self, lock: &Lock) {
        lock.batch.store(self.batch.map_or(0, nanos));
        lock.never_open.store(self.never_open.into());
        lock.set_auto_patience(self.auto_patience);
    }
}

/// All that a segment must hand on to its successor.
#[derive(Clone, Debug, Default)]
pub struct Heritage {
    locks: BTreeMap<String, Preset>,
    /// Oldest first.
    archived: Vec<u64>,
    forgotten: u64,
}

/// What a lock has from the first moment of a new segment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Preset {
    pub settings: Settings,
    pub holder_died: bool,
    pub flag: bool,
}

impl Preset {
    fn needs_slot(&self) -> bool {
        self.settings != Settings::default()
    }
}

impl Heritage {
    /// The settings of `lock`, to read or to change.
    pub fn settings(&mut self, lock: &str) -> &mut Settings {
        &mut self.locks.entry(lock.into()).or_default().settings
    }

    /// How many locks have a setting. A successor needs that many slots.
    pub fn configured(&self) -> usize {
        self.locks.values().filter(|preset| preset.needs_slot()).count()
    }

    /// How many locks have a setting or a mark. With fewer slots, some marks are kept without their names.
    pub fn configured_or_marked(&self) -> usize {
        self.locks.values().filter(|preset| preset.needs_slot() || preset.holder_died).count()
    }
}

impl Attachment {
    /// Exact once the segment has drained.
    pub fn heritage(&self) -> Heritage {
        let preset = |id: LockId| {
            let (lock, holder_died) = (self.lock(id)?, self.is_owed_a_mark(id));
            let name = lock.name.read();
            let flag = lock.flag.load() == self.key(&name).0;
            let preset = Preset { settings: Settings::read(lock), holder_died, flag };
            (preset != Preset::default()).then_some((name, preset))
        };
        let locks = self.slots().filter(|(_, entry)| entry.is_live()).filter_map(|(id, _)| preset(id));
        Heritage {
            locks: locks.collect(),
            archived: self.archived_hashes(),
            forgotten: self.forgotten_marks(),
        }
    }

    /// Whether the lock is marked, or will be by a repair that is yet to come.
    pub fn is_owed_a_mark(&self, id: LockId) -> bool {
        // The seats first, since a repair sets the mark before it frees one.
        self.survey_seats(id).iter().any(|(_, seat)| self.is_dead_holder(seat))
            || self.lock(id).is_some_and(Lock::holder_died)
    }

    fn is_dead_holder(&self, seat: &Seat) -> bool {
        let (holds, owner) = (|| seat.state.load().is(Phase::Held), seat.owner.load());
        holds() && (owner.is_gone() || !self.is_alive(owner.client())) && holds()
    }

    /// For a segment that nobody uses yet. Fails if it has too few slots for the settings.
    pub fn inherit(&self, heritage: &Heritage) -> Result<(), Error> {
        self.header().marks_forgotten.add(heritage.forgotten);
        for &hash in &heritage.archived {
            self.archive(hash, || true);
        }
        let mut locks: Vec<_> = heritage.locks.iter().filter(|(_, it)| **it != Preset::default()).collect();
        locks.sort_by_key(|(_, preset)| (!preset.needs_slot(), !preset.flag));
        let (slotted, rest) =
            locks.split_at(heritage.configured().max(self.shape.locks as usize).min(locks.len()));
        slotted.iter().try_for_each(|&(name, &preset)| self.preset(name, preset))?;
        for (name, _) in rest.iter().filter(|(_, preset)| preset.holder_died) {
            self.archive(archive::hash_of(name), || true);
        }
        Ok(())
    }

    /// For a segment that nobody uses yet.
    pub fn preset(&self, name: &str, preset: Preset) -> Result<(), Error> {
        let (id, _) = self.find_or_create(name)?;
        let lock = self.lock(id).ok_or_else(|| self.damaged())?;
        preset.settings.write(lock);
        lock.marked.store(preset.holder_died.into());
        lock.unprepared.store(preset.holder_died.into());
        lock.flag.store(if preset.flag { self.key(name).0 } else { 0 });
        lock.control.store(Control::FROZEN | Control::DIRTY);
        Ok(())
    }
}
