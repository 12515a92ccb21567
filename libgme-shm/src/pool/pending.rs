//! A request from its making to its entry. That is one search, or more if members must first be recovered or the
//! segment is replaced.

use std::sync::Arc;

use super::demand::Demand;
use super::member::Member;
use super::own_runs::OwnRuns;
use super::reservation::Reservation;
use super::search::{Progress, Search};
use crate::Retirement;
use crate::error::{Error, Result};
use crate::segment::format::words::Terms;
use crate::sys::Nanos;
use crate::waiting::Sleep;

/// Each move to another file means that one more was retired, or that the memory is garbage.
const MOVES: u32 = 8;

pub(super) enum Outcome {
    /// There is nothing to do until one of its reservations changes, or this long has passed.
    Waits(Nanos),
    Enters(Vec<Member>),
    /// It is alone in these, of which some have the holder-died mark.
    Recovers(Vec<Member>),
}

enum Errand {
    Starting,
    Searching(Search),
    /// A session's request seeks to be alone in the marked ones of the members that it chose.
    Isolating {
        search: Search,
        chosen: Vec<usize>,
    },
    AwaitingSegment(Reservation),
}

pub(super) struct Pending {
    demand: Demand,
    recovers: bool,
    errand: Errand,
    moves_left: u32,
    own_runs: OwnRuns,
}

impl Pending {
    /// It takes its place at the first step.
    pub fn new(demand: Demand, recovers: bool) -> Self {
        Self { demand, recovers, errand: Errand::Starting, moves_left: MOVES, own_runs: OwnRuns::default() }
    }

    pub fn awaits_segment(&self) -> Option<Retirement> {
        let Errand::AwaitingSegment(lookout) = &self.errand else { return None };
        lookout.lock().awaits_segment()
    }

    #[cfg(feature = "async")]
    pub fn reservations(&self) -> Vec<&Reservation> {
        match &self.errand {
            Errand::Starting => Vec::new(),
            Errand::Searching(search) | Errand::Isolating { search, .. } => search.reservations().collect(),
            Errand::AwaitingSegment(lookout) => vec![lookout],
        }
    }

    /// Advances the request, and then sleeps once, for `longest` at most.
    pub fn wait(&mut self, longest: Nanos) -> Result<Outcome> {
        let at = Arc::clone(&self.demand.at);
        let rings = at.bell(at.id).load();
        let outcome = self.advance(Sleep::OnSeat)?;
        // After a move, the bell that was read is the wrong one.
        if let (Outcome::Waits(span), true) = (&outcome, longest > 0 && Arc::ptr_eq(&at, &self.demand.at)) {
            let line =
                if let Errand::Searching(search) = &self.errand { search.place_in_line() } else { None };
            match line {
                // A bell would wake a whole crowd of threads for each turn.
                Some(line) => line.park(longest.min(*span)),
                None => at.bell(at.id).wait(rings, longest.min(*span)),
            }
        }
        Ok(outcome)
    }

    /// Does all that can be done without sleeping.
    pub fn advance(&mut self, sleep: Sleep) -> Result<Outcome> {
        loop {
            match self.step(sleep) {
                Ok(None) => {}
                Ok(Some(outcome)) => return Ok(outcome),
                Err(Error::Retired { .. })
                    if self.moves_left > 0 && !matches!(self.errand, Errand::AwaitingSegment(_)) =>
                {
                    (self.errand, self.moves_left) = (Errand::Starting, self.moves_left - 1);
                    self.errand = Errand::AwaitingSegment(Reservation::for_next_segment(&self.demand)?);
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn step(&mut self, sleep: Sleep) -> Result<Option<Outcome>> {
        let (search, chosen) = match &mut self.errand {
            Errand::Starting => return self.start().map(|()| None),
            Errand::AwaitingSegment(lookout) => match lookout.look_for_segment()? {
                Some(span) => return Ok(Some(Outcome::Waits(span))),
                None => {
                    self.demand = Demand::new(&self.demand.asker, self.demand.rest(), self.demand.tag.count)?;
                    self.errand = Errand::Starting;
                    return Ok(None);
                }
            },
            Errand::Searching(search) => (search, None),
            Errand::Isolating { search, chosen } => (search, Some(chosen)),
        };
        let progress = search.advance(sleep)?;
        let is_ready = matches!(progress, Progress::Ready);
        let marked = if chosen.is_some() || self.recovers && is_ready {
            search.candidates().marked()
        } else {
            Vec::new()
        };
        match progress {
            // Another has recovered them. To enter alone would only undo that one's set-up.
            _ if chosen.is_some() && marked.is_empty() => self.resume()?,
            Progress::Sleep(span) => match self.own_runs.heed(&mut self.demand)? {
                true => self.errand = Errand::Starting,
                false => return Ok(Some(Outcome::Waits(span))),
            },
            Progress::Ready if marked.is_empty() => return Ok(search.enter().map(Outcome::Enters)),
            Progress::Ready if search.candidates().is_alone_in(&marked) => {
                return Ok(search.enter().map(Outcome::Recovers));
            }
            Progress::Ready => {
                let mut alone = Demand { session: None, terms: Terms::empty(), ..self.demand.clone() };
                alone.tag.count = marked.len();
                self.errand = Errand::Isolating {
                    chosen: search.candidates().members(),
                    search: Search::among(marked, alone)?,
                };
            }
        }
        Ok(None)
    }

    fn start(&mut self) -> Result<()> {
        self.errand = Errand::Searching(Search::anywhere(self.demand.clone())?);
        Ok(())
    }

    /// Goes back to the members that it chose, as it asked for them.
    fn resume(&mut self) -> Result<()> {
        if let Errand::Isolating { chosen, .. } = &self.errand {
            self.errand = Errand::Searching(Search::among(chosen.clone(), self.demand.clone())?);
        }
        Ok(())
    }

    pub fn after_recovery(&mut self, members: Vec<Member>) -> Result<Outcome> {
        members.iter().try_for_each(|member| member.mark_consistent())?;
        if let Errand::Searching(_) = self.errand {
            return Ok(Outcome::Enters(members));
        }
        // It queues while it still holds them, so that nobody who comes later is ahead. If that fails, so does the
        // next step.
        if self.resume().is_err() {
            self.errand = Errand::Starting;
        }
        drop(members);
        self.wait(0)
    }
}
