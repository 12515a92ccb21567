//! The segment's life: created or adopted, set as configured, and replaced when it must be.
//!
//! A segment is replaced only after it has been retired and has drained, and the name stays reserved meanwhile so that
//! no client creates one. That is why there are never two live segments under one name.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gme_shm::admin::{Capacity, Draft, Reservation, Warden};
use gme_shm::{Error, Retirement};
use tracing::{info, warn};

use crate::config::Config;

/// What a lock must have from the first moment of a new segment.
#[derive(Clone, Copy, Default, PartialEq)]
struct Preset {
    batch: Option<Duration>,
    holder_died: bool,
}

type Presets = BTreeMap<String, Preset>;

pub(crate) struct Keeper {
    pub warden: Warden,
    /// The policies that could not be set, because the segment is retired or full.
    unset: BTreeMap<String, Option<Duration>>,
    _reservation: Reservation,
}

impl Keeper {
    /// Adopts the segment, or creates it if there is none. [`Self::apply`] comes next.
    pub fn start(reservation: Reservation, name: &str, config: &Config) -> Result<Self> {
        let (warden, verb) = match Warden::adopt(name) {
            Err(Error::NoSegment { .. }) => {
                let presets = presets(Presets::new(), &config.batches);
                // A client that began before the name was reserved may be first. Its segment is as good.
                let first = draft(name, config.capacity(Capacity::default()), config, &presets)?.publish()?;
                (Warden::adopt(name)?, if first { "created" } else { "adopted" })
            }
            adopted => (adopted?, "adopted"),
        };
        announce(verb, &warden);
        Ok(Self { warden, unset: BTreeMap::new(), _reservation: reservation })
    }

    fn name(&self) -> &str {
        self.warden.client().segment()
    }

    /// Goes from the settings `old` to `new`. If it fails, nothing has changed.
    pub fn apply(&mut self, old: &Config, new: &Config) -> Result<()> {
        let (present, wanted) = (self.warden.capacity(), new.capacity(self.warden.capacity()));
        if wanted != present {
            // Retiring cannot be undone, so first see that the successor can be made.
            let needed = presets(self.heritage(), &new.batches).len();
            ensure!(
                needed <= wanted.locks as usize,
                "cannot resize: {needed} locks have a policy or a holder-died mark, but locks is {}",
                wanted.locks
            );
            Draft::new(self.name(), wanted, new.group_id()).context("cannot resize")?;
        }
        if !self.warden.has_lost_name() {
            self.warden.set_group(new.group_id())?;
        }
        self.set_policies(old, new);
        if wanted != present {
            self.warden.retire(Retirement::Replaced);
            info!("resizing from {} to {}", in_words(present), in_words(wanted));
        }
        Ok(())
    }

    fn set_policies(&mut self, old: &Config, new: &Config) {
        let dropped = old.batches.keys().filter(|lock| !new.batches.contains_key(*lock));
        self.unset.extend(dropped.map(|lock| (lock.clone(), None)));
        self.unset.extend(new.batches.clone());
        let (client, present) = (self.warden.client(), self.heritage());
        self.unset.retain(|lock, &mut batch| {
            if present.get(lock).and_then(|preset| preset.batch) == batch {
                return false;
            }
            match client.open(lock).and_then(|handle| handle.set_batch(batch)) {
                Ok(()) => return false,
                Err(Error::Retired { .. }) => {}
                Err(error) => warn!("cannot set the policy of lock {lock:?}; reload to try again: {error}"),
            }
            true
        });
    }

    /// Makes the segment that will follow this one, which has drained.
    pub fn successor(&self, config: &Config) -> Result<Draft> {
        let presets = presets(self.heritage(), self.unset.iter().chain(&config.batches));
        let mut capacity = config.capacity(self.warden.capacity());
        // Holders may have died since the size was agreed to, and a mark matters more than a size.
        capacity.locks = capacity.locks.max(presets.len().try_into()?);
        draft(self.name(), capacity, config, &presets).inspect(Draft::follows_drained)
    }

    pub fn hand_over(&mut self, successor: Draft) -> Result<()> {
        if self.warden.has_lost_name() {
            let free = successor.publish()?;
            ensure!(free, "another file has taken the name {}", self.warden.path().display());
        } else {
            successor.replace()?;
        }
        self.warden = Warden::adopt(self.name())?;
        self.unset.clear();
        announce("created", &self.warden);
        Ok(())
    }

    fn heritage(&self) -> Presets {
        let locks = self.warden.client().snapshot().locks.into_iter();
        locks.map(|lock| (lock.name, Preset { batch: lock.batch, holder_died: lock.holder_died })).collect()
    }
}

/// Lays `batches` over what is inherited, and keeps the locks that have something to remember.
fn presets<'a>(
    mut presets: Presets,
    batches: impl IntoIterator<Item = (&'a String, &'a Option<Duration>)>,
) -> Presets {
    for (lock, &batch) in batches {
        presets.entry(lock.clone()).or_default().batch = batch;
    }
    presets.retain(|_, preset| *preset != Preset::default());
    presets
}

fn draft(name: &str, capacity: Capacity, config: &Config, presets: &Presets) -> Result<Draft> {
    let draft = Draft::new(name, capacity, config.group_id())?;
    for (node, error) in draft.unbound() {
        warn!("mbind was refused for NUMA node {node}: {error}; its seats work, but may lie on another node");
    }
    for (lock, preset) in presets {
        draft.preset(lock, preset.batch, preset.holder_died)?;
    }
    Ok(draft)
}

fn announce(verb: &str, warden: &Warden) {
    let snapshot = warden.client().snapshot();
    let nodes: Vec<_> = snapshot.arenas.iter().map(|arena| arena.node).collect();
    let (path, kib) = (warden.path().display(), snapshot.bytes.div_ceil(1024));
    info!("{verb} {path}: {} in {kib} KiB, on NUMA nodes {nodes:?}", in_words(snapshot.capacity));
}

fn in_words(capacity: Capacity) -> String {
    format!("{} locks and {} seats", capacity.locks, capacity.seats)
}
