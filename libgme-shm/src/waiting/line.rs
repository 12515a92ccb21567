//! Automatic patience: requests that find the lock taken sleep in a line of their own, and only the first competes with
//! the running processes. After a short time it joins the queue, so that time bounds how long it can be passed.
//!
//! ```text
//!   queue: [holder] ◄── first_patient ──► next_in_line ──► ... ◄── last_patient
//! ```
//!
//! The idea is that of Go's `sync.Mutex`, and of Dice and Kogan, *Fissile Locks*. The line grants nothing, so all its
//! words are hints. A request that finds the line standing still, or gone past it, joins the queue.

use super::Sleep;
use crate::queue::Sleepers;
use crate::route::Route;
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Phase, SeatId, State};
use crate::sys::word::Bits;
use crate::sys::{MICROSECOND, MILLISECOND, Nanos};

/// For how long the first competes before it queues.
const COMPETING: Nanos = 300 * MICROSECOND;
/// Where passages are brief, those who run keep the lock busy and one more would only preempt them. So the first lets
/// them run for this long before it competes.
const HOLDING_BACK: Nanos = 200 * MICROSECOND;
const BRIEF_PASSAGE: Nanos = 8 * MICROSECOND;
/// The others sleep until they are first. In case that news never comes, they look after a time that grows with the line.
const NAP_PER_PLACE: Nanos = MILLISECOND;
const SHORTEST_NAP: Nanos = 20 * MILLISECOND;
const LONGEST_NAP: Nanos = 600 * MILLISECOND;

/// `first_patient` has the seat below this bit, and the ticket from it.
const TICKET_SHIFT: u32 = 22;

/// What a patient request is to do next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Advice {
    Sleep(Nanos),
    /// Look once, and take the lock if it is free.
    Look,
    /// Keep looking until then.
    Compete(Nanos),
    Queue,
}

#[derive(Clone, Copy, Default)]
enum Standing {
    #[default]
    Outside,
    /// It saw `first` at the head of the line, and looks again by `until`.
    Behind {
        first: u64,
        until: Nanos,
    },
    /// It competes `from` then.
    First {
        from: Nanos,
    },
    OutOfPatience,
}

/// One handle's place in the line.
#[derive(Default)]
pub(super) struct Line {
    standing: Standing,
    /// What `first_patient` holds while this request is first.
    me: u64,
    /// When the handle last left the line, and how many passages it had made.
    left: (Nanos, u64),
    has_brief_passages: bool,
}

fn entry(id: SeatId, seat: &Seat) -> u64 {
    Some(id).to_word() | seat.ticket.load() << TICKET_SHIFT
}

fn is_in_line(state: State) -> bool {
    state.is(Phase::Patient) && state.contains(State::IN_LINE)
}

impl Line {
    pub fn advise(&mut self, route: &Route, now: Nanos, sleep: Sleep) -> Advice {
        if let Standing::Outside = self.standing {
            self.join(route, now);
        }
        if let Standing::Behind { first, until } = self.standing {
            self.standing = self.move_up(route, now, first, until);
        }
        match self.standing {
            Standing::Behind { until, .. } | Standing::First { from: until } if now < until => {
                Advice::Sleep(until - now)
            }
            // A task must not spin, and its executor's turn is longer than the contest.
            Standing::First { .. } if sleep == Sleep::OnSeat => {
                Advice::Compete(now.saturating_add(COMPETING))
            }
            _ => Advice::Queue,
        }
    }

    pub fn stop_competing(&mut self) {
        self.standing = Standing::OutOfPatience;
    }

    fn join(&mut self, route: &Route, now: Nanos) {
        let (lock, seat, id) = (route.lock(), route.seat(), route.place().seat_id);
        let passages = seat.tally.passages.load().wrapping_sub(self.left.1);
        self.has_brief_passages = now.saturating_sub(self.left.0) < passages.saturating_mul(BRIEF_PASSAGE);
        seat.ticket.store(lock.tickets.add(1));
        seat.next_in_line.store(0);
        seat.state.store(seat.state.load() | State::IN_LINE);
        self.me = entry(id, seat);
        let before = Option::<SeatId>::from_word(lock.last_patient.swap(Some(id).to_word()));
        if let Some(before) = before.and_then(|before| route.at().seat(before)) {
            before.next_in_line.store(Some(id).to_word());
        }
        self.standing = Standing::Behind { first: 0, until: now };
    }

    fn move_up(&self, route: &Route, now: Nanos, seen: u64, until: Nanos) -> Standing {
        let word = &route.lock().first_patient;
        let first =
            word.update(|first| (first == 0).then_some(self.me)).map_or_else(|| word.load(), |_| self.me);
        let places_behind = (self.me >> TICKET_SHIFT).checked_sub(first >> TICKET_SHIFT);
        match places_behind {
            _ if first == self.me => Standing::First {
                from: now.saturating_add(if self.has_brief_passages { HOLDING_BACK } else { 0 }),
            },
            _ if now < until => Standing::Behind { first: seen, until },
            // Two that join together may trade places, so a request looks once before it counts itself as passed.
            _ if seen != 0 && (first == seen || places_behind.is_none()) => {
                if first == seen {
                    // Its owner is dead or stopped.
                    word.replace(first, 0);
                }
                Standing::OutOfPatience
            }
            places => {
                let nap = places.unwrap_or(0).saturating_mul(NAP_PER_PLACE).clamp(SHORTEST_NAP, LONGEST_NAP);
                Standing::Behind { first, until: now.saturating_add(nap) }
            }
        }
    }

    /// The request is patient no more. If it was first, it wakes the next.
    pub fn leave(&mut self, route: &Route) {
        if let Standing::Outside = std::mem::take(&mut self.standing) {
            return;
        }
        let (lock, seat, id) = (route.lock(), route.seat(), route.place().seat_id);
        self.left = (route.at().now(), seat.tally.passages.load());
        let mut first = self.me;
        let follower =
            Option::from_word(seat.next_in_line.load()).and_then(|id| Some((id, route.at().seat(id)?)));
        if follower.is_some_and(|follower| self.promote(route, &mut first, follower)) {
            return;
        }
        // Either one who joins now finds the place empty, or this finds that it is no longer the last.
        if lock.first_patient.replace(first, 0) && lock.last_patient.load() != Some(id).to_word() {
            let mut others = route.view().seats();
            others.retain(|(_, other)| is_in_line(other.state.load()));
            others.sort_unstable_by_key(|&(id, other)| entry(id, other));
            first = 0;
            others.into_iter().any(|other| self.promote(route, &mut first, other));
        }
    }

    /// Makes a later request the first, if `first` still is. Says whether there is nothing more to do.
    fn promote(&self, route: &Route, first: &mut u64, (id, seat): (SeatId, &Seat)) -> bool {
        let next = entry(id, seat);
        if next < self.me
            || seat.owner.load().lock() != route.place().lock_id
            || !is_in_line(seat.state.load())
        {
            return false;
        }
        if !route.lock().first_patient.replace(std::mem::replace(first, next), next) {
            return true;
        }
        let before = seat.state.update(|state| is_in_line(state).then_some(state | State::NUDGED));
        let mut sleepers = Sleepers::default();
        sleepers.note(id, before);
        sleepers.wake(route.at());
        before.is_some()
    }
}
