//! Taking a seat, and each lock's list of its seats.
//!
//! A client claims a seat with the compare-and-swap that names its owner, and pushes it on the front of the list,
//! whose head is the lock's entry in the directory. So a lock cannot be evicted as it gains a seat. Only the lock's
//! repairer takes a seat off the list or frees it, since the queue may still be using the seat's nodes.

use std::sync::Arc;

use smallvec::SmallVec;

use super::directory::ATTEMPTS;
use super::index::Hashed;
use crate::error::Error;
use crate::segment::format::layout::{Key, Seat};
use crate::segment::format::words::{Entry, Hand, LockId, Owner, Phase, SeatId};
use crate::segment::{Attachment, Place};
use crate::sys::numa;

/// Room for a few, so that the repairs of an uncontended lock do not allocate.
pub(crate) type SeatList<'a> = SmallVec<[(SeatId, &'a Seat); 16]>;

impl Attachment {
    pub fn take_seat(self: &Arc<Self>, name: &str) -> Result<Place, Error> {
        let name = self.hashed(name);
        let (lock, entry) = self.slot_for(name)?;
        let full = || Error::OutOfSeats { name: self.name.clone(), seats: self.shape.capacity().seats };
        // Death from here until the push leaves a stray: a seat on no list, which a sweep frees.
        let (id, seat) = self.claim_seat(lock).ok_or_else(full)?;
        self.reset_seat(id, seat);
        let place = self.push(name, (lock, entry), id, seat);
        let place = place.inspect_err(|_| seat.owner.store(Owner::empty()))?;
        place.lock().opened_at.refresh(seat.since.load());
        self.restore_mark(name.text, place.lock());
        Ok(place)
    }

    /// Looks on the node where this thread runs, first at the seat that it had last, and then on the others.
    fn claim_seat(&self, lock: LockId) -> Option<(SeatId, &Seat)> {
        let arenas = &self.shape.arenas;
        let node = if arenas.len() > 1 { numa::current_node() } else { 0 };
        let home = arenas.iter().position(|arena| arena.node == node).unwrap_or(node as usize % arenas.len());
        let claim = |id| {
            let seat = self.seat(id).filter(|seat| seat.owner.load().is_empty())?;
            seat.owner.replace(Owner::empty(), Owner::new(self.id, lock)).then_some((id, seat))
        };
        let last = Some(self.last_seat()).filter(|last| arenas[home].seats.contains(&last.0));
        if let Some(found) = last.and_then(claim) {
            return Some(found);
        }
        (home..arenas.len()).chain(0..home).find_map(|arena| {
            let (seats, rotor) = (&arenas[arena].seats, &self.header().arenas[arena].rotor);
            let start = seats.start + (rotor.load() % seats.len() as u64) as u32;
            let (id, seat) = (start..seats.end).chain(seats.start..start).map(SeatId).find_map(claim)?;
            self.note_last_seat(id);
            rotor.store(u64::from(id.0 - seats.start) + 1);
            Some((id, seat))
        })
    }

    fn reset_seat(&self, id: SeatId, seat: &Seat) {
        seat.state.store(seat.state.load().next(Phase::Idle));
        seat.busy.refresh(0);
        seat.hand.store(Hand::own(id));
        seat.key.store(Key::exclusive(id));
        seat.since.store(self.coarse_now());
        self.sign(&seat.process);
        seat.child.refresh(0);
        seat.pool[0].store(0);
        seat.command.write(&self.identity.command);
    }

    fn push(
        self: &Arc<Self>,
        name: Hashed,
        (mut lock, mut entry): (LockId, Entry),
        id: SeatId,
        seat: &Seat,
    ) -> Result<Place, Error> {
        for _ in 0..ATTEMPTS {
            let place = Place::new(self, lock, id).ok_or_else(|| self.damaged())?;
            seat.owner.refresh(Owner::new(self.id, lock));
            seat.next.store(entry.first_seat());
            if self.replace_entry(lock, entry, entry.live_with(Some(id))) {
                place.lock().seats.add(1);
                return Ok(place);
            }
            (lock, entry) = self.slot_for(name)?;
        }
        Err(self.damaged())
    }

    /// Fills `list` with the lock's seats, newest first, and says whether it reached the end. For the repairer a
    /// failure means damage; anyone else may just have followed a seat that was being freed.
    pub fn list_seats<'a>(&'a self, lock: LockId, list: &mut SeatList<'a>) -> bool {
        list.clear();
        let mut next = self.entry(lock).and_then(|entry| entry.load().first_seat());
        while let Some(id) = next {
            let Some(seat) = self.seat(id) else { return false };
            next = seat.next.load();
            let owner = seat.owner.load();
            if owner.is_empty() || owner.lock() != lock || list.len() >= self.shape.seat_slots() as usize {
                return false;
            }
            list.push((id, seat));
        }
        true
    }

    /// For an onlooker that must not miss a seat which is on the list throughout the call.
    pub fn survey_seats(&self, lock: LockId) -> SeatList<'_> {
        let mut list = SeatList::new();
        let control = || self.lock(lock).map(|lock| lock.control.load());
        let before = control().filter(|control| control.repairer().is_none());
        // Only a repairer frees a seat, and each leaves the control word changed.
        if before.is_some() && self.list_seats(lock, &mut list) && control() == before {
            return list;
        }
        let is_ours = |owner: Owner| !owner.is_empty() && owner.lock() == lock;
        self.all_seats().filter(|(_, seat)| is_ours(seat.owner.load())).collect()
    }

    /// Takes a seat off the list. Only for the repairer, who passes the seat before it if it knows one.
    pub fn unlist(&self, lock: LockId, before: Option<&Seat>, id: SeatId, seat: &Seat) {
        let rest = seat.next.load();
        if let Some(before) = before {
            return before.next.store(rest);
        }
        let Some(entry) = self.entry(lock) else { return };
        if entry.update(|entry| (entry.first_seat() == Some(id)).then(|| entry.live_with(rest))).is_none() {
            // Newer seats have been pushed in front of it.
            let first = entry.load().first_seat().and_then(|first| self.seat(first));
            let newer = std::iter::successors(first, |seat| self.seat(seat.next.load()?));
            if let Some(before) =
                newer.take(self.shape.seat_slots() as usize).find(|it| it.next.load() == Some(id))
            {
                before.next.store(rest);
            }
        }
    }
}
