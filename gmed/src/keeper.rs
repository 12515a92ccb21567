//! The segment's life: created or adopted, set as configured, and replaced when it must be.
//!
//! A segment is replaced only after it has been retired and has drained, and the name stays reserved meanwhile so that
//! no client creates one. That is why there are never two live segments under one name.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use gme_shm::admin::{Capacity, Draft, Heritage, Reservation, Warden};
use gme_shm::{Error, Retirement};
use tracing::{info, warn};

use crate::config::{Config, Policy};

type Policies = BTreeMap<String, Policy>;

pub(crate) struct Keeper {
    pub warden: Warden,
    /// The policies that could not be set, because the segment is retired or full.
    unset: Policies,
    _reservation: Reservation,
}

impl Keeper {
    /// Adopts the segment, or creates it if there is none. [`Self::apply`] comes next.
    pub fn start(reservation: Reservation, name: &str, config: &Config) -> Result<Self> {
        let (warden, verb) = match Warden::adopt(name) {
            Err(Error::NoSegment { .. }) => {
                let heritage = overlay(Heritage::default(), &config.policies);
                // A client that began before the name was reserved may be first. Its segment is as good.
                let first =
                    draft(name, capacity(config, Capacity::default()), config, &heritage)?.publish()?;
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
        let (present, wanted) = (self.warden.capacity(), capacity(new, self.warden.capacity()));
        if wanted != present {
            // Retiring cannot be undone, so first see that the successor can be made.
            let heritage = overlay(self.warden.heritage(), &self.changes(old, new));
            let (needed, what) = match wanted.locks < present.locks {
                true => {
                    (heritage.configured_or_marked(), "a policy or a holder-died mark (see gmectl clear)")
                }
                false => (heritage.configured(), "a policy"),
            };
            ensure!(
                needed <= wanted.locks as usize,
                "cannot resize: {needed} locks have {what}, but locks is {}",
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
        self.unset = self.changes(old, new);
        let mut present = self.warden.heritage();
        self.unset.retain(|lock, policy| {
            let settings = present.settings(lock);
            let before = *settings;
            policy.apply(settings);
            *settings != before
                && match self.warden.configure(lock, |settings| policy.apply(settings)) {
                    Ok(()) => false,
                    Err(Error::Retired { .. }) => true,
                    Err(error) => {
                        warn!("cannot set the policy of lock {lock:?}; reload to try again: {error}");
                        true
                    }
                }
        });
    }

    /// The policies of `new`, and those that undo what only earlier settings asked for.
    fn changes(&self, old: &Config, new: &Config) -> Policies {
        let mut changes = new.policies.clone();
        for (lock, &earlier) in self.unset.iter().chain(&old.policies) {
            let policy = changes.entry(lock.clone()).or_default();
            *policy = policy.after(earlier);
        }
        changes
    }

    /// Makes the segment that will follow this one, which has drained.
    pub fn successor(&self, config: &Config) -> Result<Draft> {
        let heritage = overlay(self.warden.heritage(), &self.changes(config, config));
        let mut capacity = capacity(config, self.warden.capacity());
        // Settings may have been made since the size was agreed to, and they matter more than a size.
        capacity.locks = capacity.locks.max(heritage.configured().try_into()?);
        let draft = draft(self.name(), capacity, config, &heritage)?;
        if !self.warden.may_have_predecessors() {
            draft.follows_drained();
        }
        Ok(draft)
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
}

fn overlay(mut heritage: Heritage, policies: &Policies) -> Heritage {
    policies.iter().for_each(|(lock, policy)| policy.apply(heritage.settings(lock)));
    heritage
}

/// What `config` names; or else `capacity`, and more where the policies alone would fill that.
fn capacity(config: &Config, mut capacity: Capacity) -> Capacity {
    let configured = config.configured() as u32;
    if configured >= capacity.locks {
        capacity.locks += configured;
    }
    config.capacity(capacity)
}

fn draft(name: &str, capacity: Capacity, config: &Config, heritage: &Heritage) -> Result<Draft> {
    let draft = Draft::new(name, capacity, config.group_id())?;
    for (node, error) in draft.unbound() {
        warn!("mbind was refused for NUMA node {node}: {error}; its seats work, but may lie on another node");
    }
    draft.inherit(heritage)?;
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
