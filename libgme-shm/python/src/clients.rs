//! One client for each segment, and finding another when its segment is retired.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use gme_shm::{Client, Error, Retirement};
use pyo3::Python;

use crate::locked;

static CLIENTS: Mutex<BTreeMap<String, Client>> = Mutex::new(BTreeMap::new());

const NAP: Duration = Duration::from_millis(20);

pub fn is_inherited(client: &Client) -> bool {
    matches!(client.check(), Err(Error::Forked))
}

/// A client, if there is one to be had without waiting. Its segment may be retired.
pub fn find(segment: &str) -> Result<Option<Client>, Error> {
    let known = locked(&CLIENTS).get(segment).cloned();
    if let Some(client) = known.filter(|client| !is_inherited(client)) {
        return Ok(Some(client));
    }
    match Client::inspect(segment) {
        Ok(client) => Ok(Some(remember(client))),
        Err(Error::NoSegment { .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Returns the client that the process is to use: this one, unless another thread was quicker.
fn remember(client: Client) -> Client {
    let mut clients = locked(&CLIENTS);
    clients.retain(|_, known| known.check().is_ok());
    clients.entry(client.segment().into()).or_insert(client).clone()
}

pub enum Reconnection {
    Done(Client),
    /// Somebody still holds the lock in the old segment. Entering it in a new one would put two inside.
    StillHeld,
    /// The daemon has not published the new segment yet.
    NotYet(Error),
}

/// Connects in place of `old`. It sleeps, without the GIL, for about a second at most.
pub fn reconnect(py: Python, segment: &str, lock: &str, old: Option<&Client>) -> Result<Reconnection, Error> {
    let outcome = py.detach(|| {
        let before = old.map(|old| old.snapshot_of(lock)).transpose()?;
        let outcome = if before.is_some_and(|it| it.locks.iter().any(|lock| !lock.holders.is_empty())) {
            Reconnection::StillHeld
        } else {
            match Client::connect_to(segment) {
                Ok(client) => return Ok(Reconnection::Done(client)),
                Err(error @ Error::Retired { why: Retirement::Deleted | Retirement::Replaced, .. }) => {
                    Reconnection::NotYet(error)
                }
                Err(error) => return Err(error),
            }
        };
        std::thread::sleep(NAP);
        Ok(outcome)
    })?;
    Ok(match outcome {
        Reconnection::Done(client) => Reconnection::Done(remember(client)),
        waiting => waiting,
    })
}
