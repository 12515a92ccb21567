//! Looking at a segment, for the subcommands that only look.

use gme_shm::status::{Crowding, Deadlock, Snapshot};
use gme_shm::{Client, Error};

/// A segment at one moment.
pub struct Look {
    pub snapshot: Snapshot,
    pub deadlocks: Vec<Deadlock>,
    /// The names of the locks that are in a convoy.
    pub convoys: Vec<String>,
    pub crowding: Option<Crowding>,
}

/// Follows whichever segment has a name. It creates none.
pub struct Watch<'a> {
    segment: &'a str,
    client: Option<Client>,
}

impl<'a> Watch<'a> {
    pub fn new(segment: &'a str) -> Self {
        Self { segment, client: None }
    }

    /// The user's own segment, or one at a path, is empty until it exists. Any other that is missing is an error.
    pub fn look(&mut self) -> gme_shm::Result<Look> {
        let client = match self.client.take().map_or_else(|| Client::inspect(self.segment), Ok) {
            Err(missing @ Error::NoSegment { .. }) => {
                let snapshot = Snapshot::before_creation(self.segment).ok_or(missing)?;
                return Ok(Look { snapshot, deadlocks: Vec::new(), convoys: Vec::new(), crowding: None });
            }
            client => client?,
        };
        let snapshot = client.snapshot();
        let (deadlocks, convoys) = (client.deadlocks(&snapshot), client.convoys(&snapshot));
        let crowding = client.crowding(&snapshot);
        self.client = snapshot.retired.is_none().then_some(client);
        Ok(Look { snapshot, deadlocks, convoys, crowding })
    }

    /// Whether a live process holds `lock`.
    pub fn is_held(&self, lock: &str) -> gme_shm::Result<bool> {
        // Only a full client finds the holders in a file that was deleted, and it would make the next file.
        let connect = if gme_shm::is_segment_in_use(self.segment) { Client::attach } else { Client::inspect };
        match connect(self.segment) {
            Err(Error::NoSegment { .. }) if Snapshot::before_creation(self.segment).is_some() => Ok(false),
            client => client?.is_held(lock),
        }
    }

    /// The attachment behind the last look, if that found a segment in service.
    pub fn client(&self) -> Option<&Client> {
        self.client.as_ref()
    }
}
