//! A process's attachment to a segment.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::succession::{POLL, Succession};
use crate::error::{Error, Result, Retirement};
use crate::handle::Handle;
use crate::liveness::notice_deletion;
use crate::name::{self, Kind};
use crate::repair::retire;
use crate::segment::Attachment;
use crate::segment::file::Service;
use crate::status::Snapshot;
use crate::sys::SECOND;
use crate::{Lock, RawLock, default_segment};

/// How long [`Client::connect_to`] waits for a daemon that is making or replacing the segment.
const DAEMON_GRACE: Duration = Duration::from_secs(1);
/// Each failed attempt to open a lock means that another file was retired, or that the memory is garbage.
const ATTEMPTS: usize = 8;

/// An attachment to a segment, from which locks are opened. One serves all threads, and a clone is the same client.
///
/// If the segment is replaced or deleted, the client and its handles go on in the next one of that name.
///
/// It lasts until it and all its handles are dropped, or the process ends or calls `exec`. In a forked child it gives
/// [`Error::Forked`], and dropping it changes nothing.
#[derive(Clone)]
pub struct Client {
    /// The first file. See [`Self::current`].
    pub(crate) at: Arc<Attachment>,
    /// `None` for a client that stays with that file.
    shared: Option<Arc<Shared>>,
}

struct Shared {
    succession: Mutex<Succession>,
    /// The first file was settled from the start, so until it is retired nobody needs the mutex.
    began_settled: bool,
    /// When a lock was last opened, on the coarse clock; 0 for never.
    last_open: AtomicU64,
    /// See [`Client::outside_run`].
    outside_run: AtomicU64,
    #[cfg(feature = "async")]
    alarm: super::asynchronous::Alarm,
}

impl Client {
    /// [Attaches](Self::attach) to the [default segment](default_segment).
    pub fn connect() -> Result<Self> {
        Self::attach(&default_segment()?)
    }

    /// Connects to `/dev/shm/gme.NAME`, or if the name has a slash to the file at that path. A missing `user-UID`
    /// segment or path is created; `gmed` makes every other. If that takes it more than a second, the error is
    /// [`Error::Retired`]; [`Self::attach`] leaves the wait to the requests.
    pub fn connect_to(segment: &str) -> Result<Self> {
        let (client, start) = (Self::attach(segment)?, Instant::now());
        while let Some(mut succession) = client.succession().filter(|it| it.newest().is_none()) {
            if start.elapsed() > DAEMON_GRACE {
                return Err(Error::Retired { name: client.segment().into(), why: succession.why() });
            }
            std::thread::sleep(POLL);
            succession.update(client.segment(), false)?;
        }
        Ok(client)
    }

    /// [`Self::connect_to`], but it succeeds at once while `gmed` is replacing the segment. Requests then wait for the
    /// new one, each within its own timeout.
    pub fn attach(segment: &str) -> Result<Self> {
        let (name, service) = Service::find(segment)?;
        let mut succession = Succession::beginning_with(service);
        succession.update(&name, false)?;
        let at = succession.newest().cloned().map_or_else(|| Attachment::stand_in(&name), Ok)?;
        let shared = Shared {
            began_settled: succession.is_settled(),
            succession: succession.into(),
            last_open: 0.into(),
            #[cfg(feature = "async")]
            alarm: Default::default(),
            outside_run: u64::MAX.into(),
        };
        Ok(Self { at, shared: Some(Arc::new(shared)) })
    }

    /// Connects in order to look: it never creates a segment or waits for one, accepts one that is retired, and stays
    /// with it.
    pub fn inspect(segment: &str) -> Result<Self> {
        Ok(Self::pinned(Arc::new(Attachment::open(segment)?)))
    }

    /// A client that follows to no other segment.
    pub(crate) fn pinned(at: Arc<Attachment>) -> Self {
        Self { at, shared: None }
    }

    /// Opens a handle on the lock called `name`: 1 to 255 bytes without control characters. A lock exists from its
    /// first use. Each handle takes one seat of the segment, and makes one request at a time.
    pub fn open(&self, name: &str) -> Result<Lock> {
        self.open_raw(name).map(Lock::from)
    }

    /// [`Self::open`], for a handle without guards.
    pub fn open_raw(&self, name: &str) -> Result<RawLock> {
        let name = name::check(Kind::Lock, name.as_bytes())?;
        self.at.check_process()?;
        if self.has_paused() {
            notice_deletion(&self.current());
        }
        let handle = self.seat(name, false)?.map_or_else(|| self.stand_in(), Ok)?;
        Ok(RawLock::new(self.clone(), name, handle))
    }

    /// Whether this is the first open, or the first for a second. A client in a hurry is spared every system call.
    fn has_paused(&self) -> bool {
        self.shared.as_ref().is_none_or(|shared| {
            let (now, last) = (self.at.coarse_now(), shared.last_open.load(Relaxed));
            if now != last {
                shared.last_open.store(now, Relaxed);
            }
            last == 0 || now.saturating_sub(last) > SECOND
        })
    }

    /// A seat in the file in which `lock` may be used; `None` while there is none, but one is to be expected.
    pub(super) fn seat(&self, lock: &str, is_polling: bool) -> Result<Option<Handle>> {
        let open = |at: &Arc<Attachment>| {
            Handle::open(at, lock).map_err(|error| error.naming_occupants(|| at.occupancy().to_string()))
        };
        for _ in 0..ATTEMPTS {
            let opened = match self.succession_unless_simple() {
                None => open(&self.at).map_err(|error| (error, self.at.retirement())),
                Some(mut succession) => {
                    succession.update(self.segment(), is_polling)?;
                    let Some(at) = succession.file_for(lock) else { return Ok(None) };
                    drop(succession);
                    open(&at).map_err(|error| (error, at.retirement()))
                }
            };
            match opened {
                Err((Error::Forked, _)) => return Err(Error::Forked),
                Err((_, Some(_))) if self.follows() => {}
                opened => return opened.map(Some).map_err(|(error, _)| error),
            }
        }
        Err(self.at.damaged())
    }

    /// A seat in private memory that is retired, so that each request on it looks for the real one.
    fn stand_in(&self) -> Result<Handle> {
        let handle = Handle::open(&Attachment::stand_in(self.segment())?, "-")?;
        retire(handle.at(), self.succession().map_or(Retirement::Deleted, |it| it.why()));
        Ok(handle)
    }

    pub(super) fn follows(&self) -> bool {
        self.shared.is_some()
    }

    /// `None` in a forked child too, which may have inherited the mutex locked.
    pub(super) fn succession(&self) -> Option<MutexGuard<'_, Succession>> {
        let shared = self.shared.as_ref().filter(|_| self.at.check_process().is_ok())?;
        Some(shared.succession.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn succession_unless_simple(&self) -> Option<MutexGuard<'_, Succession>> {
        let is_simple = self.shared.as_ref()?.began_settled && self.at.retirement().is_none();
        if is_simple { None } else { self.succession() }
    }

    /// The slot of the last lock that was found not to be held by a run of which this process is the command.
    pub(super) fn outside_run(&self) -> Option<&AtomicU64> {
        self.shared.as_ref().map(|shared| &shared.outside_run)
    }

    #[cfg(feature = "async")]
    pub(super) fn alarm(&self) -> Option<&super::asynchronous::Alarm> {
        self.shared.as_ref().map(|shared| &shared.alarm)
    }

    /// The file that is in service, or else the last that was.
    pub(crate) fn current(&self) -> Arc<Attachment> {
        let latest = self.succession_unless_simple().and_then(|mut succession| {
            let _ = succession.update(self.segment(), false);
            succession.newest().or(succession.earlier().last()).cloned()
        });
        latest.unwrap_or_else(|| Arc::clone(&self.at))
    }

    /// The segment's name. A path is absolute, and without links.
    pub fn segment(&self) -> &str {
        &self.at.name
    }

    /// This client's number in the segment. No other client has had it or will. In the next segment it gets another.
    pub fn id(&self) -> u64 {
        self.current().id
    }

    /// Why this client last went on to another segment of its name, if it ever has.
    pub fn followed(&self) -> Option<Retirement> {
        self.succession_unless_simple()?.followed()
    }

    /// Fails if this client can take no locks now: its segment was deleted or retired and has no successor yet, or
    /// the process has forked.
    pub fn check(&self) -> Result<()> {
        self.at.check_process()?;
        notice_deletion(&self.current());
        let at = self.current();
        match self.succession_unless_simple().filter(|it| it.newest().is_none()) {
            Some(succession) => Err(Error::Retired { name: self.segment().into(), why: succession.why() }),
            None => at.check_retired(),
        }
    }

    /// Whether a live process holds the lock called `name`. Asking takes no seat, waits for nobody, and leaves the
    /// holder-died mark alone. The answer may be out of date as soon as it is given.
    pub fn is_held(&self, name: &str) -> Result<bool> {
        let name = name::check(Kind::Lock, name.as_bytes())?;
        self.at.check_process()?;
        Ok(self.current().is_held(name)
            || self.succession_unless_simple().is_some_and(|it| it.may_be_held_earlier(name)))
    }

    /// Reads every lock. It writes nothing and waits for nobody.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::read(&self.current(), None)
    }

    /// [`Self::snapshot`] with one lock at most.
    pub fn snapshot_of(&self, lock: &str) -> Result<Snapshot> {
        Ok(Snapshot::read(&self.current(), Some(name::check(Kind::Lock, lock.as_bytes())?)))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Client").field("segment", &self.segment()).field("id", &self.id()).finish()
    }
}
