//! The system calls. They take any descriptor's number, since a script may name one that is not open.

use std::fs::OpenOptions;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;

use super::{Kind, Mode, Wanted};
use crate::sys::descriptor::above_stdio;

/// One of the kernel's locks, as seen through a descriptor. It belongs to the open file description, and so lasts
/// until it is unlocked or the last copy of the descriptor is closed. This value owns neither.
#[derive(Clone, Copy, Debug)]
pub struct KernelLock {
    /// The descriptor's number.
    pub fd: RawFd,
    /// Which lock.
    pub kind: Kind,
}

impl KernelLock {
    /// Takes or converts the lock, and says whether that could be done without waiting.
    pub fn try_lock(self, mode: Mode) -> nix::Result<bool> {
        match self.set(Some(mode), false) {
            Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
            answer => answer.map(|()| true),
        }
    }

    /// Waits in the kernel. An [`Alarm`](super::Alarm) ends that with `EINTR`.
    pub fn lock(self, mode: Mode) -> nix::Result<()> {
        self.set(Some(mode), true)
    }

    /// Gives up the lock, if the description has it.
    pub fn unlock(self) -> nix::Result<()> {
        self.set(None, false)
    }

    /// Whether the descriptor is open, and in the way that such a lock needs.
    pub fn suits(self, mode: Mode) -> bool {
        // SAFETY: the call takes any number, and touches no memory.
        let flags = unsafe { libc::fcntl(self.fd, libc::F_GETFL) };
        let unsuited = if mode == Mode::Shared { libc::O_WRONLY } else { libc::O_RDONLY };
        flags >= 0 && (self.kind == Kind::Flock || flags & libc::O_ACCMODE != unsuited)
    }

    /// This lock in `mode`, by a path that leads to the descriptor's file whatever becomes of its names.
    pub fn wanted(self, mode: Mode) -> Wanted {
        Wanted { path: format!("/proc/self/fd/{}", self.fd).into(), kind: self.kind, mode }
    }

    fn set(self, mode: Option<Mode>, waits: bool) -> nix::Result<()> {
        if self.kind != Kind::Flock {
            return self.control(if waits { libc::F_OFD_SETLKW } else { libc::F_OFD_SETLK }, mode).map(drop);
        }
        let operation = match mode {
            Some(Mode::Shared) => libc::LOCK_SH,
            Some(Mode::Exclusive) => libc::LOCK_EX,
            None => libc::LOCK_UN,
        };
        // SAFETY: the call takes any number, and touches no memory.
        Errno::result(unsafe { libc::flock(self.fd, operation | if waits { 0 } else { libc::LOCK_NB }) })
            .map(drop)
    }

    /// Returns the type that the kernel has left in the record.
    fn control(self, command: i32, mode: Option<Mode>) -> nix::Result<i32> {
        let kind = match mode {
            Some(Mode::Shared) => libc::F_RDLCK,
            Some(Mode::Exclusive) => libc::F_WRLCK,
            None => libc::F_UNLCK,
        };
        // SAFETY: the record is made of integers. Zeros count the range from the start of the file.
        let mut record: libc::flock = unsafe { std::mem::zeroed() };
        record.l_type = kind as _;
        if let Kind::Range { start, length } = self.kind {
            (record.l_start, record.l_len) = (start, length);
        }
        // SAFETY: the commands for record locks take any number, and write only to `record`.
        Errno::result(unsafe { libc::fcntl(self.fd, command, &mut record) }).map(|_| record.l_type.into())
    }

    /// flock(2) cannot be asked, only tried.
    fn would_grant(self, mode: Mode) -> nix::Result<bool> {
        if self.kind != Kind::Flock {
            return Ok(self.control(libc::F_OFD_GETLK, Some(mode))? == libc::F_UNLCK);
        }
        // Closing would not do: another thread may just have forked.
        Ok(self.try_lock(mode)? && self.unlock().is_ok())
    }
}

/// What a look at a file shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sight {
    Free,
    /// Only a reader is told of this.
    OpenToReaders,
    Taken,
    Unknown,
}

impl Wanted {
    pub(super) fn look(&self) -> Sight {
        let look = || {
            // Opening a device or a pipe has effects of its own.
            self.file().filter(|file| file.is_file() || file.is_dir())?;
            let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
            let file =
                above_stdio(|| OpenOptions::new().read(true).custom_flags(flags).open(&self.path)).ok()?;
            let lock = KernelLock { fd: file.as_raw_fd(), kind: self.kind };
            Some(if lock.would_grant(Mode::Exclusive).ok()? {
                Sight::Free
            } else if self.mode == Mode::Shared && lock.would_grant(Mode::Shared).ok()? {
                Sight::OpenToReaders
            } else {
                Sight::Taken
            })
        };
        look().unwrap_or(Sight::Unknown)
    }
}
