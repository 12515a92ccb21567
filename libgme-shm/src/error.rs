//! What can go wrong. Each message names the cause and, where there is one, the cure.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{fmt, io};

/// The result of this library's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A failed request holds nothing and has left nothing behind.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message explains its fields")]
pub enum Error {
    /// Also the answer to a request that would not wait.
    #[error("the lock was not available in time")]
    Timeout,

    #[error("the {what} name {problem}")]
    BadName { what: &'static str, problem: String },

    #[error("{0}")]
    Invalid(&'static str),

    /// A pool's list of items, or the count asked of it, is wrong.
    #[error("{0}")]
    BadPool(String),

    #[error(
        "this process is the command of a `gmectl run` that holds lock {lock:?}, so the wait would never end; \
         take the lock in one of the two places"
    )]
    Deadlock { lock: String },

    #[error("this handle already holds or awaits its lock; a second request needs a second handle")]
    AlreadyHeld,

    #[error("this handle does not hold its lock")]
    NotHeld,

    #[error("this client or handle was inherited through fork; connect again in the child")]
    Forked,

    #[error("segment {name:?} does not exist; {}", how_to_create(name))]
    NoSegment { name: String },

    #[error("no permission to open {path:?}: {cure}")]
    Denied { path: PathBuf, cure: String },

    #[error(
        "refusing to use {path:?}, because {reason}; have it removed, or choose another segment with GME_SEGMENT"
    )]
    Untrusted { path: PathBuf, reason: String },

    /// The kernel or the file system cannot keep holders apart there.
    #[error("refusing to use {path:?}, because {reason}")]
    Unsupported { path: PathBuf, reason: String },

    #[error(
        "{path:?} has layout version {version} and unknown features {features:#x}, but this program knows version 1; \
         upgrade the program, or remove the file once nobody uses it"
    )]
    Layout { path: PathBuf, version: u64, features: u64 },

    #[error("{path:?} is damaged: {problem}; remove it once nobody uses it")]
    Damaged { path: PathBuf, problem: &'static str },

    /// The segment grants nothing more, and the request cannot go on in another: nobody will make one, or that waits
    /// for a hold of the caller's own. Holders may finish.
    #[error("segment {name:?} {why}; release its locks and connect again")]
    Retired { name: String, why: Retirement },

    #[error(
        "all {seats} seats of segment {name:?} are taken{}; close handles, or raise the limit with gmed --seats",
        occupants(name)
    )]
    OutOfSeats { name: String, seats: u32 },

    #[error(
        "all {locks} locks of segment {name:?} are open or configured{}; raise the limit with gmed --locks",
        occupants(name)
    )]
    OutOfLocks { name: String, locks: u32 },

    #[error("no room for {path:?}: {}", how_to_make_room(path))]
    NoSpace { path: PathBuf },

    #[error("another gmed already serves segment {name:?}")]
    DaemonRunning { name: String },

    #[error("cannot {doing}: {cause}")]
    System { doing: String, cause: io::Error },
}

fn how_to_create(segment: &str) -> String {
    match segment {
        "system" => "start its daemon: systemctl start gmed".into(),
        _ if segment.contains('/') => "the first program to take a lock there creates it".into(),
        _ => format!("start its daemon: gmed --segment {segment:?}"),
    }
}

fn is_in_shm(path: &Path) -> bool {
    [Some(path), path.parent()].contains(&Some(Path::new("/dev/shm")))
}

fn how_to_make_room(path: &Path) -> &'static str {
    if is_in_shm(path) {
        "/dev/shm is full; free space, or enlarge it (mount -o remount,size=…; docker --shm-size)"
    } else {
        "its file system is full; free space"
    }
}

/// Who filled each segment when it was last found full. Programs match the two variants field by field, so neither
/// can carry this. Nobody waits for the mutex, which a forked child may have inherited locked.
static OCCUPANTS: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

fn occupants(segment: &str) -> String {
    let known = OCCUPANTS.try_lock().ok().and_then(|known| known.get(segment).cloned());
    known.filter(|who| !who.is_empty()).map_or_else(String::new, |who| format!(" ({who})"))
}

impl Error {
    pub(crate) fn system(doing: String, cause: io::Error) -> Self {
        Self::System { doing, cause }
    }

    /// If this says that a segment is full, has its message name `who` fills it.
    pub(crate) fn naming_occupants(self, who: impl FnOnce() -> String) -> Self {
        if let Self::OutOfSeats { name, .. } | Self::OutOfLocks { name, .. } = &self {
            let who = who();
            let _ = OCCUPANTS.try_lock().map(|mut known| known.insert(name.clone(), who));
        }
        self
    }

    /// A failure to make or open a segment's file.
    pub(crate) fn storage(path: &Path, cause: io::Error) -> Self {
        let cure = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                return Self::NoSpace { path: path.into() };
            }
            _ if !is_in_shm(path) => "",
            io::ErrorKind::ReadOnlyFilesystem => " (mount /dev/shm read-write)",
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => " (mount a tmpfs on /dev/shm)",
            io::ErrorKind::PermissionDenied => " (/dev/shm should have mode 1777)",
            _ => "",
        };
        Self::system(format!("use {path:?}{cure}"), cause)
    }
}

/// Why a segment was taken out of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retirement {
    /// Its file was removed while it was in use.
    Deleted = 1,
    /// The daemon is making way for another, as when the capacity changes.
    Replaced = 2,
    /// Something other than this library wrote to it.
    Damaged = 3,
}

impl Retirement {
    pub(crate) fn from_code(code: u64) -> Option<Self> {
        match code {
            0 => None,
            1 => Some(Self::Deleted),
            2 => Some(Self::Replaced),
            _ => Some(Self::Damaged),
        }
    }
}

impl fmt::Display for Retirement {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Deleted => "was deleted while in use (by logind's RemoveIPC, perhaps)",
            Self::Replaced => "is being replaced by gmed",
            Self::Damaged => "is damaged (gmed replaces it; with no daemon, remove its file)",
        })
    }
}

/// What is wrong with a segment's header.
#[derive(Debug)]
pub(crate) enum Flaw {
    Layout { version: u64, features: u64 },
    Damaged(&'static str),
}

impl Flaw {
    pub fn of(self, path: &Path) -> Error {
        match self {
            Self::Layout { version, features } => Error::Layout { path: path.into(), version, features },
            Self::Damaged(problem) => Error::Damaged { path: path.into(), problem },
        }
    }
}
