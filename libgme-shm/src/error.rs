//! What can go wrong. Each message names the cause and, where there is one, the cure.

use std::path::{Path, PathBuf};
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

    #[error("this handle already holds or awaits its lock; a second request needs a second handle")]
    AlreadyHeld,

    #[error("this handle does not hold its lock")]
    NotHeld,

    #[error("this client or handle was inherited through fork; connect again in the child")]
    Forked,

    #[error("segment {name:?} does not exist; start its daemon: {}", start_command(name))]
    NoSegment { name: String },

    #[error("no permission to open {path:?}: {cure}")]
    Denied { path: PathBuf, cure: String },

    #[error(
        "refusing to use {path:?}, because {reason}; have it removed, or choose another segment with GME_SEGMENT"
    )]
    Untrusted { path: PathBuf, reason: String },

    #[error(
        "{path:?} has layout version {version} and unknown features {features:#x}, but this program knows version 1; \
         upgrade the program, or remove the file once nobody uses it"
    )]
    Layout { path: PathBuf, version: u64, features: u64 },

    #[error("{path:?} is damaged: {problem}; remove it once nobody uses it")]
    Damaged { path: PathBuf, problem: &'static str },

    /// The segment grants nothing more. Holders may finish.
    #[error("segment {name:?} {why}; release its locks and connect again")]
    Retired { name: String, why: Retirement },

    #[error(
        "all {seats} seats of segment {name:?} are taken; close handles, or raise the limit with gmed --seats"
    )]
    OutOfSeats { name: String, seats: u32 },

    #[error(
        "all {locks} locks of segment {name:?} are open, configured or marked by a holder's death; \
         raise the limit with gmed --locks"
    )]
    OutOfLocks { name: String, locks: u32 },

    #[error(
        "no room for {path:?}: /dev/shm is full; free space, or enlarge it (mount -o remount,size=…; docker --shm-size)"
    )]
    NoSpace { path: PathBuf },

    #[error("another gmed already serves segment {name:?}")]
    DaemonRunning { name: String },

    #[error("cannot {doing}: {cause}")]
    System { doing: String, cause: io::Error },
}

fn start_command(segment: &str) -> String {
    if segment == "system" { "systemctl start gmed".into() } else { format!("gmed --segment {segment:?}") }
}

impl Error {
    pub(crate) fn system(doing: String, cause: io::Error) -> Self {
        Self::System { doing, cause }
    }

    /// A failure to make or open a file in `/dev/shm`.
    pub(crate) fn storage(path: &Path, cause: io::Error) -> Self {
        let cure = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                return Self::NoSpace { path: path.into() };
            }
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
