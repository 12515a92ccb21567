//! From a segment's name to a file that is in service, making it if that falls to a client.

use std::time::{Duration, Instant};

use super::announcement::NameClaim;
use super::attachment::Attachment;
use super::creation::{Draft, random};
use super::location::Location;
use crate::error::{Error, Retirement};

/// How long a client tries to make a file that others are making, or deleting.
const CREATION: Duration = Duration::from_secs(1);

/// What is to be had under a segment's name.
pub(crate) enum Service {
    Ready(Attachment),
    /// A daemon has the name, and will make a file once the last one has drained. That is given, if it has the name.
    Awaited(Retirement, Option<Attachment>),
}

pub(super) fn has_daemon(name: &str) -> bool {
    NameClaim::new(name).is_ok_and(|claim| claim.is_held_by_another())
}

impl Service {
    /// Never waits for a daemon. Also returns the name in its one spelling.
    pub fn find(name: &str) -> Result<(String, Self), Error> {
        let (location, start) = (Location::of(name)?, Instant::now());
        let name = &location.name;
        loop {
            let (error, why, retired) = match Attachment::open_at(&location, true) {
                Ok(at) => match at.retirement() {
                    None => return Ok((location.name, Self::Ready(at))),
                    Some(why) => (Error::Retired { name: name.clone(), why }, why, Some(at)),
                },
                Err(missing @ Error::NoSegment { .. }) => (missing, Retirement::Deleted, None),
                Err(other) => return Err(other),
            };
            // A second file beside one that a daemon is draining would exclude nobody.
            if NameClaim::new(name)?.is_held_by_another() {
                return Ok((location.name, Self::Awaited(why, retired)));
            }
            let is_late = start.elapsed() > CREATION;
            if is_late || !location.is_made_by_clients() || retired.is_some_and(|at| !at.is_deleted()) {
                return Err(error);
            }
            match Draft::for_client(name).and_then(Draft::publish) {
                Ok(_) => {}
                // The drafts of other first clients may be what fills it.
                Err(full @ Error::NoSpace { .. }) => {
                    std::thread::sleep(Duration::from_micros(1000 + random() % 20_000));
                    if start.elapsed() > CREATION && !location.path.exists() {
                        return Err(full);
                    }
                }
                Err(other) => return Err(other),
            }
        }
    }
}
