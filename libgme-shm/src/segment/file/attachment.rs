//! One client's connection to a segment: the mapping, its own proof of life, and its means to ask about others'.

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

use super::announcement::Announcement;
use super::location::Location;
use super::trust;
use crate::error::{Error, Retirement};
use crate::segment::format::layout::{self, BELLS};
use crate::segment::format::words::{CLIENT_MASK, ClientId};
use crate::segment::{Capacity, Segment, Shape};
use crate::sys::descriptor::{Inode, inode};
use crate::sys::identity::Identity;
use crate::sys::presence::{Probe, Token};
use crate::sys::word::Word;
use crate::sys::{Nanos, hooks, unlikely};

/// The byte of the file that the daemon locks. No client has this id.
pub(crate) const DAEMON_BYTE: u64 = 0;

pub(crate) struct Attachment {
    segment: Arc<Segment>,
    pub name: String,
    pub id: ClientId,
    pub identity: Identity,
    /// `None` for memory that no other process can reach.
    pub probe: Option<Probe>,
    pub token: Token,
    announcement: Option<Arc<Announcement>>,
    #[cfg(feature = "async")]
    pub listener: crate::waiting::listener::Listener,
}

impl Deref for Attachment {
    type Target = Segment;

    #[inline]
    fn deref(&self) -> &Segment {
        &self.segment
    }
}

fn new_id(segment: &Segment) -> ClientId {
    segment.header().clients.add(1) % CLIENT_MASK + 1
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

    pub(super) fn open_at(location: &Location, announce: bool) -> Result<Self, Error> {
        let (Location { name, path }, (file, metadata)) = (location, trust::open(location)?);
        let failed = |cause| registration_failed(name, path, cause);
        let segment = map(&file, path)?;
        let directory = inode(&location.directory().metadata().map_err(failed)?);
        // Invariant 2: the probe finds the file under its name after this.
        let announcement = announce.then(|| Announcement::new(location, directory, inode(&metadata)));
        let announcement = announcement.transpose().map_err(failed)?.flatten();
        let probe = Probe::new(path.clone(), Some(directory)).map_err(failed)?;
        if probe.inode() != inode(&metadata) {
            return Err(failed(io::ErrorKind::NotFound.into()));
        }
        Ok(Self { announcement, ..Self::register(name, segment, probe)? })
    }

    /// Attaches to a file that has no name, or has lost it, through a `link` in `/proc`. It never counts as deleted.
    pub fn open_nameless(name: &str, link: &Path) -> Result<Self, Error> {
        let failed = |cause| registration_failed(name, link, cause);
        let probe = Probe::new(link.into(), None).map_err(failed)?;
        let segment = map(&probe.reopen().map_err(failed)?, link)?;
        Self::register(name, segment, probe)
    }

    fn register(name: &str, segment: Arc<Segment>, probe: Probe) -> Result<Self, Error> {
        let id = new_id(&segment);
        let token = Token::new(&probe, libc::F_RDLCK, id)
            .map_err(|cause| registration_failed(name, &probe.path, cause))?;
        Ok(Self { identity: Identity::current(), probe: Some(probe), ..Self::new(name, segment, id, token) })
    }

    /// Attaches to memory that no other process can reach.
    pub fn unseen(name: &str, segment: Arc<Segment>) -> Result<Self, Error> {
        let token = Token::unseen().map_err(|source| Error::system("map a page".into(), source))?;
        let id = new_id(&segment);
        Ok(Self::new(name, segment, id, token))
    }

    /// Private memory with one seat, for a client or a handle that has to wait for its segment.
    pub fn stand_in(name: &str) -> Result<Arc<Self>, Error> {
        let shape = Shape::new(Capacity { locks: 1, seats: 1 }, &[0], 0)?;
        let map = MmapOptions::new().len(shape.bytes()).map_anon();
        let map = map.map_err(|cause| Error::system("map memory".into(), cause))?;
        let segment = Segment::format(map.into(), &shape, [0, 0]).map_err(|flaw| flaw.of(name.as_ref()))?;
        Self::unseen(name, Arc::new(segment)).map(Arc::new)
    }

    fn new(name: &str, segment: Arc<Segment>, id: ClientId, token: Token) -> Self {
        Self {
            segment,
            name: name.into(),
            id,
            identity: Identity::default(),
            probe: None,
            token,
            announcement: None,
            #[cfg(feature = "async")]
            listener: Default::default(),
        }
    }

    pub fn inode(&self) -> Option<Inode> {
        self.probe.as_ref().map(Probe::inode)
    }

    /// What a helper process must keep open for the announcement to outlast this one.
    #[cfg(not(gme_sim))]
    pub fn announcement_descriptor(&self) -> Option<std::os::fd::RawFd> {
        self.announcement.as_ref()?.descriptor()
    }

    /// For when the segment has drained: the clients of its successors need not wait for this process.
    pub fn withdraw_announcement(&self) {
        self.announcement.iter().for_each(|announcement| announcement.withdraw());
    }

    /// Whatever cannot be shown to be dead is alive.
    pub fn is_alive(&self, client: ClientId) -> bool {
        let ask = |client| self.probe.as_ref().and_then(|probe| probe.is_locked(client)).unwrap_or(true);
        client == self.id || hooks::alive(client, &ask)
    }

    pub fn is_daemon_running(&self) -> bool {
        self.probe.as_ref().and_then(|probe| probe.is_locked(DAEMON_BYTE)).unwrap_or(false)
    }

    /// A hint that costs no system call. It stays true after a daemon was killed.
    pub fn expects_daemon(&self) -> bool {
        self.header().daemon.client.load() != 0
    }

    /// Asks the daemon, if there is one, to look at the segment.
    pub fn call_daemon(&self) {
        let daemon = self.header().daemon.client.load();
        if let Some(probe) = self.probe.as_ref().filter(|_| daemon != 0 && daemon != self.id) {
            probe.touch();
        }
    }

    pub fn is_deleted(&self) -> bool {
        self.probe.as_ref().is_some_and(Probe::has_lost_name)
    }

    #[inline]
    pub fn check_process(&self) -> Result<(), Error> {
        if unlikely(self.token.canary.is_inherited()) { Err(Error::Forked) } else { Ok(()) }
    }

    pub fn retirement(&self) -> Option<Retirement> {
        Retirement::from_code(self.header().retired.load())
    }

    pub fn check_retired(&self) -> Result<(), Error> {
        self.retirement().map_or(Ok(()), |why| Err(Error::Retired { name: self.name.clone(), why }))
    }

    pub fn damaged(&self) -> Error {
        Error::Retired { name: self.name.clone(), why: Retirement::Damaged }
    }

    /// The host's monotonic clock, which clients in all time namespaces share.
    pub fn now(&self) -> Nanos {
        hooks::now(false).wrapping_sub(self.identity.clock_offset)
    }

    #[inline]
    pub fn coarse_now(&self) -> Nanos {
        hooks::now(true).wrapping_sub(self.identity.clock_offset)
    }

    pub fn bell(&self, client: ClientId) -> &Word {
        &self.header().bells[client as usize % BELLS].rings
    }

    pub fn ring(&self, client: ClientId) {
        self.bell(client).add(1);
        self.bell(client).wake();
    }

    pub fn sign(&self, record: &layout::Process) {
        record.pid.store(self.identity.pid.into());
        record.pid_namespace.store(self.identity.pid_namespace);
        record.uid.store(self.identity.uid.into());
        record.client.store(self.id);
    }
}
