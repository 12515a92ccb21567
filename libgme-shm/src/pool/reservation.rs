//! One seat of a request for a pool: at a member, in the line, at the desk or on the porch.

use std::sync::Arc;
use std::time::Duration;

use super::demand::Demand;
use super::survey;
use crate::error::{Error, Result, Retirement};
use crate::handle::Reserved;
use crate::segment::format::words::{Phase, State, Terms};
use crate::segment::pool_tags::PoolTag;
use crate::segment::{LockView, Place};
use crate::status::QUEUE_PREFIX;
use crate::sys::{MILLISECOND, Nanos};
use crate::waiting::Sleep;
use crate::{RawLock, Request};

/// About how many seats at members the waiting requests of one pool take between them.
const STANDING_ROOM: usize = 256;
/// How often a request looks for what another file of the segment holds up. Nothing announces the end of that.
pub(super) const SUCCESSION_POLL: Nanos = 20 * MILLISECOND;

/// A request for one lock, which keeps its grant without entering. Dropping it gives that back and frees the seat.
pub(super) struct Reservation {
    /// Dropped first, while the seat is still this one's.
    #[cfg(feature = "async")]
    watched: std::sync::OnceLock<super::watch::Watched>,
    lock: RawLock,
    /// The state word at the last poll, and how long it could then be left alone.
    seen: State,
    span: Nanos,
    /// The lock's count of deaths when this was last seen without its grant.
    marks: u64,
}

impl Reservation {
    /// A place in the line of the request's pool and session. One at a time is granted it.
    pub fn in_line(demand: &Demand) -> Result<Self> {
        // It names the session so that `status` can.
        let request = Request { terms: Terms::empty(), ..demand.request() };
        let request = if demand.session.is_some() { request.limit(1) } else { request };
        Self::at_gate(demand, &format!("{:016x}", demand.key().unwrap_or_default().1), request)
    }

    /// A turn at the desk, where one request of the pool at a time chooses, joins queues or leaves them.
    pub fn at_desk(demand: &Demand) -> Result<Self> {
        Self::at_gate(demand, "desk", Request::exclusive())
    }

    /// A place among the few that stand at all the members.
    pub fn on_porch(demand: &Demand) -> Result<Self> {
        Self::at_gate(
            demand,
            "porch",
            Request::shared().limit((STANDING_ROOM / demand.tag.size).max(2) as u32),
        )
    }

    fn at_gate(demand: &Demand, gate: &str, request: Request) -> Result<Self> {
        Self::make(demand, &format!("{QUEUE_PREFIX}{:016x}:{gate}", demand.tag.pool), request)?
            .ok_or_else(|| deleted(demand))
    }

    /// A place in a member's queue; `None` while the member is still held in a deleted file of the segment.
    pub fn at_member(demand: &Demand, index: usize) -> Result<Option<Self>> {
        match Self::make(demand, demand.member(index), demand.request())? {
            // That hold may be the one that it would join, which waits for it.
            None if demand.terms.host().is_some() => Err(deleted(demand)),
            made => Ok(made),
        }
    }

    fn make(demand: &Demand, name: &str, request: Request) -> Result<Option<Self>> {
        let mut made = Self::open(demand, name)?;
        if !Arc::ptr_eq(made.place().at(), &demand.at) {
            return demand.at.check_retired().map(|()| None);
        }
        demand.tag.write(made.place().seat());
        made.lock.handle.reserve(&request)?;
        Ok(Some(made))
    }

    fn open(demand: &Demand, name: &str) -> Result<Self> {
        let lock = demand.asker.client.open_raw(name)?;
        if let Some((command, child)) = &demand.asker.command {
            lock.set_command(command, *child)?;
        }
        Ok(Self {
            #[cfg(feature = "async")]
            watched: Default::default(),
            seen: lock.handle.place().seat().state.load(),
            span: 0,
            marks: lock.handle.place().lock().marked.load(),
            lock,
        })
    }

    /// An ordinary request that nobody conflicts with, so that it waits only for the successor of a retired segment.
    pub fn for_next_segment(demand: &Demand) -> Result<Self> {
        let mut made = Self::open(demand, &format!("{QUEUE_PREFIX}next"))?;
        let request = Request { timeout: demand.rest().timeout, ..Request::shared() };
        made.lock.request(demand.terms.host().map_or(request, |client| request.joining(client)))?;
        Ok(made)
    }

    /// How long to wait before looking again, unless the next segment is there.
    pub fn look_for_segment(&mut self) -> Result<Option<Nanos>> {
        // The handle may move to another seat.
        #[cfg(feature = "async")]
        self.watched.take();
        if self.lock.awaits_segment().is_some() {
            self.lock.wait(Duration::ZERO)?;
        }
        self.seen = self.place().seat().state.load();
        Ok(self.lock.awaits_segment().map(|_| SUCCESSION_POLL))
    }

    pub fn place(&self) -> &Place {
        self.lock.handle.place()
    }

    pub fn view(&self) -> LockView<'_> {
        self.lock.handle.view()
    }

    pub fn lock(&self) -> &RawLock {
        &self.lock
    }

    pub fn poll(&mut self, sleep: Sleep) -> Result<()> {
        let marks = self.place().lock().marked.load();
        let (Reserved::Waiting { seen, span } | Reserved::Granted { seen, span }) =
            self.lock.handle.poll_reserved(sleep)?;
        (self.seen, self.span) = (seen, span);
        if !self.is_granted() {
            self.marks = marks;
        }
        Ok(())
    }

    /// How long it can be left alone after the last poll.
    pub fn span(&self) -> Nanos {
        self.span
    }

    pub fn park(&self, span: Nanos) {
        self.place().seat().state.wait(self.seen, span);
    }

    /// Has `waker` woken once this changes, or `span` has passed. Returns `false` if it has changed already.
    #[cfg(feature = "async")]
    pub fn watch(&self, span: Nanos, waker: &std::task::Waker) -> Result<bool> {
        self.lock.disown_thread();
        self.watched.get_or_init(|| super::watch::Watched::at(self.place()));
        self.place().watch(self.seen, span, waker)
    }

    pub fn is_granted(&self) -> bool {
        self.seen.is(Phase::Granted)
    }

    /// Whether its grant lets nobody else in.
    pub fn is_alone(&self) -> bool {
        self.lock.session().is_none() || self.seen.contains(State::PREPARE)
    }

    /// Whether it was granted with no set-up to run, and a death since then may have made one due.
    pub fn has_missed_setup(&self, demand: &Demand) -> bool {
        let is_unready = !self.is_alone() && self.place().lock().marked.load() != self.marks;
        self.is_granted() && demand.terms.contains(Terms::SETUP) && is_unready
    }

    /// Whether it is granted while an older request of any pool waits for the same lock.
    pub fn holds_up_an_elder(&self, tag: PoolTag) -> bool {
        let is_elder = |&(other, waits): &(PoolTag, bool)| waits && other.is_older_than(tag);
        self.is_granted() && survey::pool_requests(self.view()).iter().any(is_elder)
    }

    /// Enters the lock, unless the grant has been taken back.
    pub fn enter(mut self) -> Option<RawLock> {
        self.lock.handle.accept().then_some(self.lock)
    }
}

fn deleted(demand: &Demand) -> Error {
    Error::Retired { name: demand.at.name.clone(), why: Retirement::Deleted }
}
