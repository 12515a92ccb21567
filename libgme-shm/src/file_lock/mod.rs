//! The kernel's file locks, taken in arrival order: what `gmectl flock` and `gme.filelock` are made of.
//!
//! A caller waits for its [`Turn`] in an ordinary lock that is named after the file's identity, and then takes the
//! [`KernelLock`]. At the front it has only a reservation, so one that is stopped there is passed over, and one that
//! is killed leaves no mark. It enters once it has the file, and so wakes the next as it leaves.
//!
//! Invariants:
//!
//! 1. The kernel alone excludes. The queue only says when to ask it, so any failure of the queue means "ask now".
//! 2. Whoever the kernel would let in gets in, in the end. The queue can be wrong about the file, since a command may
//!    unlock the descriptor that it inherits; and a writer's wait can close a circle that the kernel, which lets
//!    readers pass, would not. `passing` has the rules.
//! 3. A look at the file uses a description of its own. A lock call on the caller's would replace the lock that it has.

mod holders;
#[allow(unsafe_code)]
mod kernel;
mod passing;
#[allow(unsafe_code)]
mod process;
mod turn;

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

pub use holders::FileHolder;
pub use kernel::KernelLock;
pub use process::{Alarm, command};
pub use turn::{Advice, Turn};

/// How the name of each file's queue begins.
pub const QUEUE_PREFIX: &str = "file:";

/// With whom a file is shared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// With other readers.
    Shared,
    /// With nobody.
    Exclusive,
}

/// The kernel has two kinds of lock, which take no notice of each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// That of flock(2), on the whole file.
    Flock,
    /// An open-file-description lock of fcntl(2). Each range has a queue of its own.
    Range {
        /// The first byte.
        start: i64,
        /// How many; 0 for all that follow.
        length: i64,
    },
}

/// A lock that is to be taken.
#[derive(Clone, Debug)]
pub struct Wanted {
    /// Any way to the file.
    pub path: PathBuf,
    /// Which of its locks.
    pub kind: Kind,
    /// How it is to be held.
    pub mode: Mode,
}

impl Wanted {
    /// The name of the lock in which to wait for the file that the path now leads to.
    pub fn queue_name(&self) -> Option<String> {
        let file = self.file()?;
        let name = format!("{QUEUE_PREFIX}{}:{}", file.dev(), file.ino());
        Some(match self.kind {
            Kind::Flock => name,
            Kind::Range { start, length } => format!("{name}:{start}+{length}"),
        })
    }

    /// The path without links, for people.
    pub fn shown_path(&self) -> String {
        self.path.canonicalize().as_ref().unwrap_or(&self.path).to_string_lossy().into_owned()
    }

    fn file(&self) -> Option<Metadata> {
        self.path.metadata().ok()
    }
}
