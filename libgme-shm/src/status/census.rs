//! Who is alive, within a budget of probes.

use std::collections::HashMap;

use crate::segment::Attachment;
use crate::segment::format::layout::Seat;
use crate::segment::format::words::ClientId;

/// Each probe walks the kernel's list of clients, so probing all would be quadratic. The rest pass for alive.
const PROBES: usize = 512;

pub(super) struct Census<'a> {
    at: &'a Attachment,
    known: HashMap<ClientId, bool>,
}

impl<'a> Census<'a> {
    pub fn new(at: &'a Attachment) -> Self {
        Self { at, known: HashMap::new() }
    }

    /// Holders have a budget beyond the waiters', since it matters more to be right about them.
    pub fn is_alive(&mut self, seat: &Seat, holds: bool) -> bool {
        let owner = seat.owner.load();
        if self.known.len() < PROBES << u8::from(holds) {
            self.known.entry(owner.client()).or_insert_with(|| self.at.is_alive(owner.client()));
        }
        !owner.is_gone() && self.known.get(&owner.client()) != Some(&false)
    }
}
