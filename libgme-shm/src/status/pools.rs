//! A pool as one thing, put together from the locks of a snapshot.

use std::collections::BTreeMap;

use super::{LockStatus, Party, Reason, Snapshot};
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Phase, State};
use crate::segment::pool_tags::PoolTag;

/// How the names begin of the locks in which the requests for a pool wait.
pub(crate) const QUEUE_PREFIX: &str = "gme:pool:";
/// A list longer than this many bytes is shown by its ends.
const LONGEST_LIST: usize = 48;

/// What a [`Party`] has to do with a pool. One request may be a party to several locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolClaim {
    /// The [pool's number](PoolStatus::id).
    pub pool: u64,
    /// Tells apart the requests of one client. An older request has a lower number.
    pub request: u64,
    /// How many members it asks for.
    pub count: usize,
    /// How many the pool has.
    pub size: usize,
    /// It was granted this lock, and keeps it without having entered.
    pub reserved: bool,
}

impl PoolClaim {
    pub(super) fn read(seat: &Seat, state: State) -> Option<Self> {
        let PoolTag { pool, made, count, size, .. } = PoolTag::read(seat)?;
        Some(Self { pool, request: made, count, size, reserved: state.holds() && !state.is(Phase::Held) })
    }
}

/// A pool that somebody holds a member of, or waits for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PoolStatus {
    /// The same for the same members, within one segment.
    pub id: u64,
    /// Its members in short, as in `gpu[0-3]`.
    pub name: String,
    /// How many members it has.
    pub size: usize,
    /// Their names in [`Snapshot::locks`]. An idle member may be missing, if the table of locks is full.
    pub members: Vec<String>,
    /// The requests that wait, oldest first.
    pub queue: Vec<PoolWaiter>,
}

/// A request that waits for members of a pool.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PoolWaiter {
    /// Who asks, and for which session. Its limit and its offer of a set-up show once it is first of that session.
    pub party: Party,
    /// How many members it asks for.
    pub count: usize,
    /// The members that it keeps while it waits for the rest.
    pub reserved: Vec<String>,
}

/// One lock that a request is a party to.
struct Sighting<'a> {
    lock: &'a LockStatus,
    party: &'a Party,
    claim: PoolClaim,
    inside: bool,
}

impl LockStatus {
    /// Whether this lock only keeps the requests for a pool in order. [`Snapshot::pools`] has what it shows.
    pub fn is_pool_queue(&self) -> bool {
        self.name.starts_with(QUEUE_PREFIX)
    }

    fn sightings(&self) -> impl Iterator<Item = Sighting<'_>> {
        self.holders.iter().chain(&self.waiters).enumerate().filter_map(|(position, party)| {
            let claim = party.pool?;
            Some(Sighting {
                lock: self,
                party,
                claim,
                inside: position < self.holders.len() && !claim.reserved,
            })
        })
    }
}

impl Snapshot {
    /// The pools in use, by name. It takes a snapshot of the whole segment to show them whole.
    pub fn pools(&self) -> Vec<PoolStatus> {
        let mut by_pool = BTreeMap::<u64, Vec<Sighting>>::new();
        for sighting in self.locks.iter().flat_map(LockStatus::sightings) {
            by_pool.entry(sighting.claim.pool).or_default().push(sighting);
        }
        let mut pools: Vec<_> = by_pool.into_iter().map(|(id, seen)| self.pool(id, seen)).collect();
        pools.sort_by(|a, b| a.name.cmp(&b.name));
        pools
    }

    fn pool(&self, id: u64, mut seen: Vec<Sighting>) -> PoolStatus {
        let enrolled = self.locks.iter().filter(|lock| lock.pools.contains(&id));
        let in_use = seen.iter().map(|it| it.lock).filter(|lock| !lock.is_pool_queue());
        let members = in_counting_order(enrolled.chain(in_use).map(|lock| lock.name.clone()).collect());
        let request = |it: &Sighting| (it.claim.request, it.party.process.client);
        seen.sort_by_key(request);
        PoolStatus {
            id,
            name: pool_name(&members),
            size: seen.first().map_or(0, |it| it.claim.size),
            members,
            queue: seen.chunk_by(|a, b| request(a) == request(b)).filter_map(PoolWaiter::of).collect(),
        }
    }
}

impl PoolWaiter {
    /// From all that shows of one request, unless it has entered.
    fn of(seen: &[Sighting]) -> Option<Self> {
        let at_members = || seen.iter().filter(|it| !it.lock.is_pool_queue());
        let mut party = match at_members().min_by_key(|it| it.claim.reserved) {
            Some(sighting) => sighting.party.clone(),
            // The longest name is that of the session's own line.
            None => {
                let in_line = seen.iter().max_by_key(|it| it.lock.name.len())?.party.clone();
                Party { limit: None, reason: Some(Reason::Behind), ..in_line }
            }
        };
        party.age = seen.iter().map(|it| it.party.age).max()?;
        let reserved = at_members().filter(|it| it.claim.reserved).map(|it| it.lock.name.clone()).collect();
        let waiter = Self { party, count: seen.first()?.claim.count, reserved: in_counting_order(reserved) };
        (!seen.iter().any(|it| it.inside)).then_some(waiter)
    }
}

/// Sorts `gpu9` before `gpu10`, and drops repeats.
fn in_counting_order(mut names: Vec<String>) -> Vec<String> {
    names.sort_by_cached_key(|name| (stem(name).to_owned(), name.len(), name.clone()));
    names.dedup();
    names
}

/// A name without the digits at its end.
fn stem(name: &str) -> &str {
    name.trim_end_matches(|letter: char| letter.is_ascii_digit())
}

/// What the names share, and then the rest of each in brackets, with runs of numbers as ranges.
pub(crate) fn pool_name(members: &[String]) -> String {
    let members = in_counting_order(members.to_vec());
    let prefix = shared_prefix(&members);
    let items: Vec<_> = members.iter().map(|name| &name[prefix.len()..]).collect();
    let is_next = |item: &&str, next: &&str| {
        item.parse::<u32>().is_ok_and(|number| format!("{:01$}", u64::from(number) + 1, item.len()) == *next)
    };
    let run = |run: &[&str]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run.concat(),
    };
    let runs: Vec<_> = items.chunk_by(is_next).map(run).collect();
    match (runs.join(","), &runs[..]) {
        (list, [first, _, .., last]) if list.len() > LONGEST_LIST => format!("{prefix}[{first},...,{last}]"),
        (list, _) => format!("{prefix}[{list}]"),
    }
}

/// The longest that ends before a number, or between words.
fn shared_prefix(names: &[String]) -> &str {
    let first = names.first().map_or("", String::as_str);
    if names.iter().all(|name| stem(name) == stem(first) && stem(name) != name) {
        return stem(first);
    }
    let breaks = first.rmatch_indices(|letter: char| !letter.is_alphanumeric());
    let mut prefixes = breaks.map(|(at, letter)| &first[..at + letter.len()]);
    prefixes.find(|prefix| names.iter().all(|name| name.starts_with(prefix))).unwrap_or("")
}
