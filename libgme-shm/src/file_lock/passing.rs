//! When a request may pass the queue and try the kernel.
//!
//! | The file is | It tries if |
//! |---|---|
//! | free | it was free half a second ago too, and the front of the queue has not changed; or it has no time left |
//! | held by readers, and it is one | no writer waits ahead; it is nested in a reader; or the gate is open |
//! | not to be seen, as a device is | it is a reader, for those reasons; or the gate is open |
//!
//! A reader inside may wait for another in ways that nobody can see: through a pipe, a server or a second lock. So the
//! *gate* opens once the queue has stood still for 4 s. It shuts at 8 s, opens at 16 s, and so on. The open times
//! double, so any script ends; the shut times double, so one of them outlasts the readers, and the writer gets in.

use std::cell::OnceCell;

use super::kernel::Sight;
use super::{Mode, Wanted};
use crate::handle::Handle;
use crate::repair::observe;
use crate::repair::order::{Claim, Claims};
use crate::segment::format::words::{Phase, SeatId};
use crate::sys::{MILLISECOND, Nanos, SECOND};

/// Longer than a hand-over takes on a busy machine.
const HAND_OVER: Nanos = 500 * MILLISECOND;
const GATE_OPENS: Nanos = 4 * SECOND;
const LOOK_PERIOD: Nanos = 100 * MILLISECOND;
/// A look reads every seat of the queue, so a crowd looks less often.
const PERIOD_PER_REQUEST: Nanos = 5 * MILLISECOND;

/// What one request has seen of the queue and the file.
#[derive(Default)]
pub(super) struct Lookout {
    /// The seats and tickets of those at the front or inside.
    front: Option<Vec<(SeatId, u64)>>,
    front_changed: Nanos,
    /// When the file was first seen free with this front.
    seen_free: Option<Nanos>,
    is_nested: OnceCell<bool>,
    next_look: Nanos,
}

impl Lookout {
    /// Only a reader can have a reason to pass at once.
    pub fn new(mode: Mode, now: Nanos) -> Self {
        Self { next_look: if mode == Mode::Shared { 0 } else { now + LOOK_PERIOD }, ..Self::default() }
    }

    pub fn next_look(&self) -> Nanos {
        self.next_look
    }

    /// A request that is `leaving` will not look again.
    pub fn may_pass(&mut self, wanted: &Wanted, handle: &Handle, leaving: bool) -> bool {
        let (at, me) = (handle.at(), handle.place().seat_id);
        let (now, claims) = (at.now(), observe(&at.survey_seats(handle.view().id)));
        self.next_look = now + LOOK_PERIOD + claims.len() as Nanos * PERIOD_PER_REQUEST;
        self.note_front(&claims, now);

        let ticket = claims.iter().find(|claim| claim.seat == me).map_or(u64::MAX, |claim| claim.ticket);
        let is_ahead = |claim: &&Claim| claim.ticket < ticket && !claim.state.is(Phase::Held);
        let ahead = || claims.iter().filter(is_ahead);
        let is_reader = wanted.mode == Mode::Shared;
        if is_reader && !ahead().any(|claim| claim.key.is_exclusive() && at.is_alive(claim.client)) {
            return true;
        }
        match wanted.look() {
            Sight::Free => leaving || now.saturating_sub(*self.seen_free.get_or_insert(now)) >= HAND_OVER,
            Sight::Taken => false,
            Sight::OpenToReaders | Sight::Unknown => {
                let waiting = claims.iter().filter(|claim| !claim.state.is(Phase::Held));
                let oldest = waiting.map(|claim| claim.since).min().unwrap_or(now);
                is_gate_open(now.saturating_sub(oldest.max(self.front_changed)))
                    || is_reader && *self.is_nested.get_or_init(|| wanted.is_nested_in_reader())
            }
        }
    }

    fn note_front(&mut self, claims: &Claims, now: Nanos) {
        let front = claims.iter().filter(|claim| !claim.waits()).map(|claim| (claim.seat, claim.ticket));
        let before = self.front.replace(front.collect());
        if before.is_some() && before != self.front {
            (self.front_changed, self.seen_free) = (now, None);
        }
    }
}

fn is_gate_open(standstill: Nanos) -> bool {
    (standstill / GATE_OPENS).checked_ilog2().is_some_and(|doublings| doublings % 2 == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gate_is_open_and_shut_for_ever_longer() {
        let is_open = |seconds: u64| is_gate_open(seconds * SECOND);
        let changes: Vec<_> = (1..200).filter(|&second| is_open(second) != is_open(second - 1)).collect();
        assert!(!is_open(0));
        assert_eq!(changes, [4, 8, 16, 32, 64, 128]);
    }
}
