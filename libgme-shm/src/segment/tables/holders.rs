//! Who is inside a lock, for an onlooker with no seat. Nothing here writes.

use crate::segment::format::layout::Seat;
use crate::segment::format::words::LockId;
use crate::segment::{Attachment, Process};

/// A seat that was inside its lock when it was looked at. Its client may be dead.
#[derive(Clone, Copy)]
pub(crate) struct Insider<'a> {
    at: &'a Attachment,
    seat: &'a Seat,
}

impl Attachment {
    pub fn insiders(&self, lock: LockId) -> impl Iterator<Item = Insider<'_>> {
        self.survey_seats(lock).into_iter().filter_map(|(_, seat)| self.insider(seat))
    }

    /// Whether a live client is inside `lock`.
    pub fn is_held(&self, lock: &str) -> bool {
        self.named(lock).flat_map(|(id, _)| self.insiders(id)).any(Insider::is_alive)
    }

    /// Those of every lock.
    pub fn all_insiders(&self) -> impl Iterator<Item = Insider<'_>> {
        self.all_seats().filter_map(|(_, seat)| self.insider(seat))
    }

    fn insider<'a>(&'a self, seat: &'a Seat) -> Option<Insider<'a>> {
        (seat.state.load().holds() && !seat.owner.load().is_empty()).then_some(Insider { at: self, seat })
    }
}

impl Insider<'_> {
    /// Asks the kernel.
    pub fn is_alive(self) -> bool {
        let owner = self.seat.owner.load();
        !owner.is_gone() && self.at.is_alive(owner.client())
    }

    pub fn is_in(self, lock: &str) -> bool {
        self.at.lock(self.seat.owner.load().lock()).is_some_and(|record| record.name.equals(lock))
    }

    /// Whether a request in `session` could be inside with it. An exclusive one has none.
    pub fn shares_with(self, session: Option<&str>) -> bool {
        session.is_some_and(|name| self.seat.key.load() == self.at.key(name))
    }

    pub fn process(self) -> Process {
        Process::read(self.at, &self.seat.process, String::new())
    }

    /// The pid of the command that runs under its hold, in the namespace of its process.
    pub fn child(self) -> Option<u32> {
        Some(self.seat.child.load() as u32).filter(|&pid| pid != 0)
    }

    /// The thread that made the request, or 0 for a task.
    pub fn thread(self) -> u64 {
        self.seat.thread.load()
    }
}
