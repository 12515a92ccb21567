//! Creating, watching and replacing segments: what `gmed` is made of. Taking locks needs none of it.

mod marks;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Error, Result, Retirement};
use crate::handle::Handle;
use crate::name::{self, Kind};
use crate::segment::file::NameClaim;
pub use crate::segment::{Capacity, Death, Draft, Fate, Heritage, Occupancy, Occupant, Settings};
use crate::segment::{DAEMON_BYTE, LockView, Process, random, share};
use crate::sys::presence::{Probe, Token};
use crate::{Client, segment_path};
use crate::{liveness, repair};

/// A daemon's claim on a segment's name, with or without a file. While it lasts, a second daemon is refused and no
/// client creates the segment.
pub struct Reservation {
    _mark: NameClaim,
}

impl Reservation {
    /// Fails with [`Error::DaemonRunning`] if another process has the name.
    pub fn take(name: &str) -> Result<Self> {
        segment_path(name)?;
        let mark = NameClaim::new(name)?;
        // Two that start together may each see the other and step back.
        for _ in 0..8 {
            if mark.try_hold()? {
                return Ok(Self { _mark: mark });
            }
            std::thread::sleep(Duration::from_micros(random() % 20_000));
        }
        Err(Error::DaemonRunning { name: name.into() })
    }
}

/// A daemon's attachment to a segment. Dropping it leaves the segment and every hold in place.
pub struct Warden {
    client: Client,
    path: PathBuf,
    inode: (u64, u64),
    _presence: Token,
}

impl Warden {
    /// Adopts an existing segment, retired or not. It must be this user's, unless this user is root.
    pub fn adopt(name: &str) -> Result<Self> {
        let (client, path) = (Client::inspect(name)?, segment_path(name)?);
        let failed = |cause: std::io::Error| match cause.kind() {
            std::io::ErrorKind::WouldBlock => Error::DaemonRunning { name: name.into() },
            std::io::ErrorKind::NotFound => Error::NoSegment { name: name.into() },
            _ => Error::system(format!("adopt {path:?}"), cause),
        };
        let probe = probe(&client)?;
        let file = probe.reopen().and_then(|file| file.metadata()).map_err(failed)?;
        let (owner, inode) = (file.uid(), (file.dev(), file.ino()));
        if ![owner, 0].contains(&client.at.identity.uid) {
            return Err(Error::Untrusted { path, reason: format!("another user (uid {owner}) owns it") });
        }
        let presence = Token::new(probe, libc::F_WRLCK, DAEMON_BYTE).map_err(failed)?;
        client.at.sign(&client.at.header().daemon);
        Ok(Self { client, path, inode, _presence: presence })
    }

    /// For snapshots and settings.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// The file to watch. It is closed for writing when a client ends, a moment before the kernel reports that client
    /// dead. Its attributes change when it is deleted, a death is recorded, or a wait has lasted a second.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How much the segment holds.
    pub fn capacity(&self) -> Capacity {
        self.client.at.shape.capacity()
    }

    /// Opens the file to `group`, or makes it private. Clients that are attached stay so.
    pub fn set_group(&self, group: Option<u32>) -> Result<()> {
        let file = probe(&self.client)?.reopen().map_err(|cause| Error::storage(&self.path, cause))?;
        share(&file, self.client.segment(), group)
    }

    /// Changes some of a lock's settings.
    pub fn configure(&self, lock: &str, change: impl FnOnce(&mut Settings)) -> Result<()> {
        let handle = Handle::open(&self.client.at, name::check(Kind::Lock, lock.as_bytes())?)?;
        let mut settings = Settings::read(handle.view().lock);
        change(&mut settings);
        settings.write(handle.view().lock);
        repair::force(handle.view());
        Ok(())
    }

    /// The settings and marks that a successor must have. Exact once the segment has drained.
    pub fn heritage(&self) -> Heritage {
        self.client.at.heritage()
    }

    /// For each open handle, its client's id and, if that is in this PID namespace, its pid. It makes no probe.
    pub fn handles(&self) -> impl Iterator<Item = (u64, Option<u32>)> {
        let at = &self.client.at;
        at.all_seats().filter_map(|(_, seat)| {
            let owner = Some(seat.owner.load()).filter(|owner| !owner.is_empty() && !owner.is_gone())?;
            let process = Process::read(at, &seat.process, String::new());
            Some((owner.client(), process.pid.filter(|_| process.client == owner.client())))
        })
    }

    /// Whether a deleted file that had this name before this segment may still have holders.
    pub fn may_have_predecessors(&self) -> bool {
        self.client.at.header().succession.load() == 1
    }

    /// A number that changes when one more wait has lasted a second, as each in a deadlock does.
    pub fn long_waits(&self) -> u64 {
        LockView::in_use(&self.client.at).fold(0, |sum, view| sum.wrapping_add(view.lock.reported.load()))
    }

    /// Removes the dead who could be holding up another, and repairs. It makes a few probes for each lock in use.
    pub fn patrol(&self) {
        liveness::notice_deletion(&self.client.at);
        LockView::in_use(&self.client.at).for_each(liveness::patrol);
    }

    /// Reclaims all that dead clients left, and returns how much it found. It probes every client, and each probe
    /// walks the kernel's list of them, so with thousands it should be rare.
    pub fn sweep(&self) -> usize {
        liveness::sweep(&self.client.at)
    }

    /// A [`Self::sweep`] that probes only the clients with these ids, which must be in ascending order.
    pub fn sweep_among(&self, clients: &[u64]) -> usize {
        liveness::sweep_among(&self.client.at, |client| clients.binary_search(&client).is_ok())
    }

    /// The deaths that no daemon has taken yet, oldest first, and how many more there was no room to remember.
    pub fn take_deaths(&self) -> (Vec<Death>, u64) {
        self.client.at.take_deaths()
    }

    /// Whether newcomers can no longer find this segment: its file was deleted, renamed, or replaced by another.
    pub fn has_lost_name(&self) -> bool {
        match self.path.symlink_metadata() {
            Ok(file) => (file.dev(), file.ino()) != self.inode,
            Err(cause) => cause.kind() == std::io::ErrorKind::NotFound,
        }
    }

    /// Why the segment is out of service, if it is. Asking retires one that has lost its name.
    pub fn retirement(&self) -> Option<Retirement> {
        if self.client.at.retirement().is_none() && self.has_lost_name() {
            self.retire(Retirement::Deleted);
        }
        self.client.at.retirement()
    }

    /// Takes the segment out of service for good: holders may finish, and every other request gets an error.
    pub fn retire(&self, why: Retirement) {
        repair::retire(&self.client.at, why);
    }

    /// Whether the segment is retired and nobody is inside, so that another may take its name. A release makes no
    /// event, so this has to be polled.
    pub fn has_drained(&self) -> bool {
        liveness::has_drained(&self.client.at)
    }
}

fn probe(client: &Client) -> Result<&Probe> {
    client.at.probe.as_ref().ok_or(Error::Invalid("this segment has no file"))
}

impl Drop for Warden {
    fn drop(&mut self) {
        let at = &self.client.at;
        if at.check_process().is_ok() {
            at.header().daemon.client.replace(at.id, 0);
        }
    }
}

/// A private segment with a name of its own, removed on drop. For tests and demonstrations.
#[derive(Debug)]
pub struct Scratch {
    name: String,
    path: PathBuf,
    creator: u32,
}

impl Scratch {
    /// Creates the segment.
    pub fn new(capacity: Capacity) -> Result<Self> {
        let creator = std::process::id();
        let name = format!("scratch-{creator}-{:016x}", random());
        let path = segment_path(&name)?;
        if !Draft::new(&name, capacity, None)?.publish()? {
            return Err(Error::storage(&path, std::io::ErrorKind::AlreadyExists.into()));
        }
        Ok(Self { name, path, creator })
    }

    /// For `GME_SEGMENT` or `--segment`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The segment's file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A new client of this segment.
    pub fn connect(&self) -> Result<Client> {
        Client::connect_to(&self.name)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if std::process::id() == self.creator {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
