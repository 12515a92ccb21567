//! A request's reservations at the members that it may take.

use std::collections::{BTreeMap, BTreeSet};

use super::demand::Demand;
use super::member::Member;
use super::reservation::Reservation;
use super::survey::{self, Prospect};
use crate::error::Result;
use crate::liveness;
use crate::segment::pool_tags::PoolTag;
use crate::waiting::Sleep;

/// Members by their position in the pool, each with why it would do.
pub(super) type Choice = Vec<(Prospect, usize)>;

/// Dropping it gives back every grant.
pub(super) struct Candidates {
    indices: Vec<usize>,
    /// Only candidates have one.
    reservations: BTreeMap<usize, Reservation>,
    /// Those found, since the last sleep, to be still held in a deleted file of the segment.
    detained: BTreeSet<usize>,
}

impl Candidates {
    pub fn new(indices: Vec<usize>) -> Self {
        Self { indices, reservations: BTreeMap::new(), detained: BTreeSet::new() }
    }

    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Reservation> {
        self.reservations.values()
    }

    pub fn is_granted(&self, index: usize) -> bool {
        self.reservations.get(&index).is_some_and(Reservation::is_granted)
    }

    /// Whether it is in the queue of every candidate that it can reach.
    pub fn is_everywhere(&self) -> bool {
        self.reservations.len() + self.detained.len() == self.indices.len()
    }

    /// Says whether any candidate was out of reach, and has them tried again.
    pub fn forget_detained(&mut self) -> bool {
        !std::mem::take(&mut self.detained).is_empty()
    }

    /// Brings each up to date. One that must be made again is dropped.
    pub fn poll(&mut self, demand: &Demand, sleep: Sleep) -> Result<()> {
        self.reservations.values_mut().try_for_each(|it| it.poll(sleep))?;
        self.reservations.retain(|_, it| !it.has_missed_setup(demand));
        Ok(())
    }

    /// Joins the queues of these members, and says whether it was missing from any.
    pub fn join(&mut self, demand: &Demand, members: impl IntoIterator<Item = usize>) -> Result<bool> {
        let is_missing =
            |index: &usize| !self.reservations.contains_key(index) && !self.detained.contains(index);
        let missing: Vec<_> = members.into_iter().filter(is_missing).collect();
        for &index in &missing {
            match Reservation::at_member(demand, index)? {
                Some(reservation) => _ = self.reservations.insert(index, reservation),
                None => _ = self.detained.insert(index),
            }
        }
        Ok(!missing.is_empty())
    }

    pub fn join_all(&mut self, demand: &Demand) -> Result<bool> {
        self.join(demand, self.indices.clone())
    }

    /// The best candidates, if enough would do. A request that is `late` waits for no set-up.
    pub fn choose(&self, demand: &Demand, late: bool) -> Option<Choice> {
        let prospect = |index: usize| match self.reservations.get(&index) {
            Some(mine) => survey::prospect(mine.view(), demand, Some(mine.place().seat_id)),
            None if self.detained.contains(&index) => None,
            None => survey::find(&demand.at, demand.member(index))
                .map_or(Some(Prospect::UNUSED), |lock| survey::prospect(lock, demand, None)),
        };
        let mut choice: Choice = (self.indices.iter())
            .filter_map(|&index| Some((prospect(index)?, index)))
            .filter(|&(prospect, _)| !(late && prospect == Prospect::SettingUp))
            .collect();
        choice.sort_unstable();
        choice.truncate(demand.tag.count);
        (choice.len() == demand.tag.count).then_some(choice)
    }

    /// Leaves the queues of all but the chosen.
    pub fn keep_only(&mut self, choice: &[(Prospect, usize)]) {
        self.reservations.retain(|&index, _| choice.iter().any(|&(_, chosen)| chosen == index));
    }

    /// Will have no others than the chosen.
    pub fn commit_to(&mut self, choice: &Choice) {
        self.keep_only(choice);
        (self.indices, self.detained) = (self.members(), BTreeSet::new());
    }

    /// Gives back the grants for which an older request waits, and says whether there were any.
    pub fn give_way(&mut self, tag: PoolTag) -> bool {
        let had = self.reservations.len();
        self.reservations.retain(|_, it| !it.holds_up_an_elder(tag));
        self.reservations.len() < had
    }

    /// The members at which it stands.
    pub fn members(&self) -> Vec<usize> {
        self.reservations.keys().copied().collect()
    }

    /// Those of them that have the holder-died mark.
    pub fn marked(&self) -> Vec<usize> {
        // A member of the session may have died without anyone having had to notice.
        self.iter().filter(|it| it.is_granted() && !it.is_alone()).for_each(|it| liveness::patrol(it.view()));
        self.reservations.iter().filter(|(_, it)| it.lock().holder_died()).map(|(&index, _)| index).collect()
    }

    pub fn is_alone_in(&self, members: &[usize]) -> bool {
        members.iter().all(|index| self.reservations.get(index).is_some_and(Reservation::is_alone))
    }

    /// Enters them all. If a grant was taken back meanwhile, it keeps none.
    pub fn enter(&mut self, demand: &Demand) -> Option<Vec<Member>> {
        let items = demand.asker.roster.items();
        let enter = |(index, it): (usize, Reservation)| Some(Member::new(index, &items[index], it.enter()?));
        std::mem::take(&mut self.reservations).into_iter().map(enter).collect()
    }
}
