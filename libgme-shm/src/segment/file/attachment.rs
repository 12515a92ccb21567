//! One client's connection to a segment: the mapping, its own proof of life, and its means to ask about others'.

use std::io;
use std::ops::Deref;
use std::sync::Arc;

use memmap2::MmapOptions;

use super::announcement::Announcement;
use crate::error::{Error, Retirement};
use crate::segment::format::layout::{self, BELLS};
use crate::segment::format::words::ClientId;
use crate::segment::{Capacity, Segment, Shape};
use crate::sys::descriptor::Inode;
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
    /// What this client's sleeping tasks share. Its type is the business of those who wait.
    #[cfg(feature = "async")]
    pub tasks: std::sync::OnceLock<std::panic::AssertUnwindSafe<Box<dyn std::any::Any + Send + Sync>>>,
}

impl Deref for Attachment {
    type Target = Segment;

    #[inline]
    fn deref(&self) -> &Segment {
        &self.segment
    }
}

impl Attachment {
    /// Invariant 1.
    pub(super) fn register(
        name: &str,
        segment: Arc<Segment>,
        probe: Probe,
        announcement: Option<Arc<Announcement>>,
    ) -> io::Result<Self> {
        let id = segment.new_client_id();
        let token = Token::new(&probe, libc::F_RDLCK, id)?;
        Ok(Self {
            identity: Identity::current(),
            probe: Some(probe),
            announcement,
            ..Self::new(name, segment, id, token)
        })
    }

    /// Attaches to memory that no other process can reach.
    pub fn unseen(name: &str, segment: Arc<Segment>) -> Result<Self, Error> {
        let token = Token::unseen().map_err(|source| Error::system("map a page".into(), source))?;
        let id = segment.new_client_id();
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
            tasks: Default::default(),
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
