//! One client's connection to a segment: the mapping, its own proof of life, and its means to ask about others'.

use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use memmap2::MmapRaw;

use super::location::{self, NameMark};
use crate::error::{Error, Retirement};
use crate::segment::format::layout::{self, BELLS};
use crate::segment::format::words::{CLIENT_MASK, ClientId};
use crate::segment::{Draft, Segment, random};
use crate::sys::identity::Identity;
use crate::sys::presence::{Probe, Token};
use crate::sys::word::Word;
use crate::sys::{Nanos, hooks, unlikely};

/// The byte of the file that the daemon locks. No client has this id.
pub(crate) const DAEMON_BYTE: u64 = 0;
/// How long a client waits for a daemon that is making or replacing the segment.
const DAEMON_GRACE: Duration = Duration::from_secs(1);

pub(crate) struct Attachment {
    segment: Arc<Segment>,
    pub name: String,
    pub id: ClientId,
    pub identity: Identity,
    /// `None` for memory that no other process can reach.
    pub probe: Option<Probe>,
    pub token: Token,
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

impl Attachment {
    /// Attaches to an existing segment, retired or not.
    pub fn open(name: &str) -> Result<Self, Error> {
        let (file, path) = location::open(name)?;
        let map = MmapRaw::map_raw(&file).map_err(|source| Error::system(format!("map {path:?}"), source))?;
        let segment = Arc::new(Segment::new(map).map_err(|flaw| flaw.of(&path))?);
        let id = new_id(&segment);
        let failed = |source: std::io::Error| match source.kind() {
            std::io::ErrorKind::NotFound => Error::NoSegment { name: name.into() },
            _ => Error::system(format!("register as a client of {path:?}"), source),
        };
        let probe = Probe::new(file, path.clone()).map_err(failed)?;
        let token = Token::new(&probe, libc::F_RDLCK, id).map_err(failed)?;
        Ok(Self {
            segment,
            name: name.into(),
            id,
            identity: Identity::current(),
            probe: Some(probe),
            token,
            #[cfg(feature = "async")]
            listener: Default::default(),
        })
    }

    /// Attaches to a segment that is in service, creating it if it is this user's own.
    pub fn connect(name: &str) -> Result<Self, Error> {
        let start = Instant::now();
        loop {
            let mut error = match Self::open(name).and_then(|at| at.check_retired().map(|()| at)) {
                Err(error @ (Error::NoSegment { .. } | Error::Retired { .. })) => error,
                result => return result,
            };
            let late = start.elapsed() > DAEMON_GRACE;
            if NameMark::new(name)?.is_held_by_another() {
                // A daemon may be draining a segment of this name. A second one beside it would exclude nobody.
                if let Error::NoSegment { .. } = error {
                    error = Error::Retired { name: name.into(), why: Retirement::Deleted };
                }
            } else if matches!(error, Error::NoSegment { .. }) && name == location::own_segment() {
                match Draft::for_client(name).and_then(Draft::publish) {
                    Ok(_) if !late => continue,
                    Ok(_) => return Self::open(name),
                    // The drafts of other first clients may be what fills it.
                    Err(full @ Error::NoSpace { .. }) => error = full,
                    Err(other) => return Err(other),
                }
            } else {
                return Err(error);
            }
            if late {
                return Err(error);
            }
            std::thread::sleep(Duration::from_micros(1000 + random() % 20_000));
        }
    }

    /// Attaches to memory that no other process can reach.
    pub fn unseen(name: &str, segment: Arc<Segment>) -> Result<Self, Error> {
        let token = Token::unseen().map_err(|source| Error::system("map a page".into(), source))?;
        let id = new_id(&segment);
        Ok(Self {
            segment,
            name: name.into(),
            id,
            identity: Identity::default(),
            probe: None,
            token,
            #[cfg(feature = "async")]
            listener: Default::default(),
        })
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
        self.probe.as_ref().is_some_and(Probe::is_deleted)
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
