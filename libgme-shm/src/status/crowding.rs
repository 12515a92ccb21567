//! How much of a segment is really taken, and by whom.

use std::collections::BTreeSet;

use super::Snapshot;
use super::census::Census;
use crate::Client;
use crate::admin::{Capacity, Occupancy};

/// A segment that is full, or nearly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Crowding {
    /// The locks and seats that live processes and settings keep. A newcomer can have the rest.
    pub kept: Capacity,
    /// Who keeps them.
    pub occupancy: Occupancy,
}

impl Client {
    /// `None` unless nine tenths of the locks or of the seats are kept. A [snapshot](Self::snapshot) also counts as
    /// used what closed handles and dead processes have left for the next newcomer to reclaim.
    pub fn crowding(&self, snapshot: &Snapshot) -> Option<Crowding> {
        let is_most = |part: u32, all: u32| u64::from(part) * 10 >= u64::from(all) * 9;
        let is_crowded = |taken: Capacity| {
            is_most(taken.locks, snapshot.capacity.locks) || is_most(taken.seats, snapshot.capacity.seats)
        };
        if !is_crowded(snapshot.used) {
            return None;
        }
        let at = self.current();
        let mut census = Census::new(&at);
        let taken = at.all_seats().map(|(_, seat)| seat).filter(|seat| !seat.owner.load().is_empty());
        let seats: Vec<_> =
            taken.filter(|it| census.is_alive(it, true)).map(|it| it.owner.load().lock()).collect();
        let configured =
            snapshot.locks.iter().filter(|it| it.batch.is_some() || it.auto_patience || !it.may_open);
        let locks: BTreeSet<_> = configured.map(|lock| lock.slot).chain(seats.iter().copied()).collect();
        let kept = Capacity { locks: locks.len() as u32, seats: seats.len() as u32 };
        is_crowded(kept).then(|| Crowding { kept, occupancy: at.occupancy() })
    }
}
