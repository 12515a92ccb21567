//! From a segment's name to a file that is in service, making it if that falls to a client.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use memmap2::MmapRaw;

use super::announcement::{Announcement, NameClaim, has_daemon};
use super::attachment::Attachment;
use super::creation::{Draft, random};
use super::location::Location;
use super::renewal::renew_if_stale;
use super::trust;
use crate::error::{Error, Retirement};
use crate::segment::Segment;
use crate::sys::descriptor::inode;
use crate::sys::presence::Probe;

/// How long a client tries to make a file that others are making, or deleting.
const CREATION: Duration = Duration::from_secs(1);

/// What is to be had under a segment's name.
pub(crate) enum Service {
    Ready(Attachment),
    /// A daemon has the name, and will make a file once the last one has drained. That is given, if it has the name.
    Awaited(Retirement, Option<Attachment>),
}

fn map(file: &File, path: &Path) -> Result<Arc<Segment>, Error> {
    let map = MmapRaw::map_raw(file).map_err(|cause| Error::system(format!("map {path:?}"), cause))?;
    Ok(Arc::new(Segment::new(map).map_err(|flaw| flaw.of(path))?))
}

fn registration_failed(name: &str, path: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::NotFound => Error::NoSegment { name: name.into() },
        io::ErrorKind::Unsupported => Error::Unsupported {
            path: path.into(),
            reason: "a record lock on it does not last while it is mapped, so a holder would pass for dead; \
                     put the segment on a tmpfs"
                .into(),
        },
        _ => Error::system(format!("register as a client of {path:?}"), cause),
    }
}

impl Attachment {
    /// Attaches to an existing segment, retired or not, without announcing it.
    pub fn open(name: &str) -> Result<Self, Error> {
        Self::open_at(&Location::of(name)?, false)
    }

    fn open_at(location: &Location, announce: bool) -> Result<Self, Error> {
        let (Location { name, path }, (file, metadata)) = (location, trust::open(location)?);
        let failed = |cause| registration_failed(name, path, cause);
        let segment = map(&file, path)?;
        if location.is_path() {
            let is_abandoned = || announce && segment.header().retired.load() != 0 && !has_daemon(name);
            renew_if_stale(name, &file, &segment, is_abandoned)?;
        }
        let directory = inode(&location.directory().metadata().map_err(failed)?);
        // Invariant 2: the probe finds the file under its name after this.
        let announcement = announce.then(|| Announcement::new(location, directory, inode(&metadata)));
        let announcement = announcement.transpose().map_err(failed)?.flatten();
        let probe = Probe::new(path.clone(), Some(directory)).map_err(failed)?;
        if probe.inode() != inode(&metadata) {
            return Err(failed(io::ErrorKind::NotFound.into()));
        }
        Self::register(name, segment, probe, announcement).map_err(failed)
    }

    /// Attaches to a file that has no name, or has lost it, through a `link` in `/proc`. It never counts as deleted.
    pub fn open_nameless(name: &str, link: &Path) -> Result<Self, Error> {
        let failed = |cause| registration_failed(name, link, cause);
        let probe = Probe::new(link.into(), None).map_err(failed)?;
        let segment = map(&probe.reopen().map_err(failed)?, link)?;
        Self::register(name, segment, probe, None).map_err(failed)
    }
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
