//! The peers that live in the kernel: flock, OFD locks and System V semaphores.

use std::fs::File;
use std::marker::PhantomData;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use libc::{c_int, c_short};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use tempfile::NamedTempFile;

use crate::timed::outcome::CannotRun;
use crate::timed::worker::{Arena, Handle};
use crate::timed::workload::Request;

/// An empty file to lock, on the file system that gme uses.
pub fn scratch_file() -> Result<NamedTempFile> {
    NamedTempFile::with_prefix_in("gme-bench-", "/dev/shm").context("cannot make a file in /dev/shm")
}

/// A way to lock a whole file.
pub trait FileLock {
    /// The operation for a reader.
    const READ: c_int;
    /// The operation for a writer.
    const WRITE: c_int;
    /// The operation that unlocks.
    const UNLOCK: c_int;
    /// Performs one of them.
    fn apply(file: &File, operation: c_int) -> Result<()>;
}

/// flock(2).
pub struct Flock;

impl FileLock for Flock {
    const READ: c_int = libc::LOCK_SH;
    const WRITE: c_int = libc::LOCK_EX;
    const UNLOCK: c_int = libc::LOCK_UN;

    fn apply(file: &File, operation: c_int) -> Result<()> {
        // SAFETY: the call takes no pointer.
        Errno::result(unsafe { libc::flock(file.as_raw_fd(), operation) }).map(drop).context("flock")
    }
}

/// Open file description locks.
pub struct Ofd;

impl FileLock for Ofd {
    const READ: c_int = libc::F_RDLCK;
    const WRITE: c_int = libc::F_WRLCK;
    const UNLOCK: c_int = libc::F_UNLCK;

    fn apply(file: &File, operation: c_int) -> Result<()> {
        let whole = libc::flock { l_type: operation as c_short, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        fcntl(file, FcntlArg::F_OFD_SETLKW(&whole)).map(drop).context("F_OFD_SETLKW")
    }
}

/// A file that is locked in the manner of `L`.
pub struct LockFile<L> {
    file: NamedTempFile,
    readers: bool,
    manner: PhantomData<L>,
}

impl<L> LockFile<L> {
    /// Makes the file. If `readers` is set, requests for a session share it.
    pub fn create(readers: bool) -> Result<Self> {
        Ok(Self { file: scratch_file()?, readers, manner: PhantomData })
    }
}

impl<L: FileLock> Arena for LockFile<L> {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        // Both kinds of lock belong to the open file, so an inherited descriptor would exclude nobody.
        Ok(Box::new(OpenFile { file: self.file.reopen()?, lock: self }))
    }
}

struct OpenFile<'a, L> {
    file: File,
    lock: &'a LockFile<L>,
}

impl<L: FileLock> Handle for OpenFile<'_, L> {
    fn enter(&mut self, request: &Request) -> Result<()> {
        L::apply(&self.file, if self.lock.readers && !request.is_exclusive() { L::READ } else { L::WRITE })
    }

    fn leave(&mut self) -> Result<()> {
        L::apply(&self.file, L::UNLOCK)
    }
}

/// A System V semaphore. The kernel returns the token of a holder that dies.
pub struct Semaphore(c_int);

impl Semaphore {
    /// Makes a private one.
    pub fn create(tokens: u16) -> Result<Self> {
        // SAFETY: the call takes no pointer.
        let id = Errno::result(unsafe { libc::semget(libc::IPC_PRIVATE, 1, 0o600) });
        let semaphore = Self(id.map_err(|error| CannotRun(format!("semget: {error}")))?);
        semaphore.add(tokens.try_into()?, 0)?;
        Ok(semaphore)
    }

    fn add(&self, amount: c_short, flags: c_int) -> Result<()> {
        let mut operation = libc::sembuf { sem_num: 0, sem_op: amount, sem_flg: flags as c_short };
        loop {
            // SAFETY: the pointer is to one operation, as the count says.
            match Errno::result(unsafe { libc::semop(self.0, &mut operation, 1) }) {
                // The kernel never restarts this call, not even after Ctrl-Z.
                Err(Errno::EINTR) => {}
                result => return result.map(drop).context("semop"),
            }
        }
    }
}

impl Drop for Semaphore {
    fn drop(&mut self) {
        // SAFETY: this command takes no further argument.
        unsafe { libc::semctl(self.0, 0, libc::IPC_RMID) };
    }
}

impl Arena for Semaphore {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(self))
    }
}

impl Handle for &Semaphore {
    fn enter(&mut self, _: &Request) -> Result<()> {
        self.add(-1, libc::SEM_UNDO)
    }

    fn leave(&mut self) -> Result<()> {
        self.add(1, libc::SEM_UNDO)
    }
}
