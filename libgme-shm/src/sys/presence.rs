//! Who is alive, as the kernel knows it. A process id cannot say: ids are reused, and differ between containers.
//!
//! A client locks one byte of a file with an open-file-description lock, and keeps that description open through
//! a mapping alone. The lock then lasts exactly as long as the address space: it survives SIGSTOP and the closing of
//! every descriptor, is not inherited by `fork`, and ends at `exec` or death.

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;

use super::descriptor::{Descriptor, Inode, above_stdio, inode};
use super::fork::{Canary, Pin, without_forks};

/// Opens without blocking on a pipe.
fn open_with(path: &Path, write: bool, follow: bool) -> io::Result<File> {
    let flags = libc::O_NONBLOCK | if follow { 0 } else { libc::O_NOFOLLOW };
    above_stdio(|| OpenOptions::new().read(true).write(write).custom_flags(flags).open(path))
}

/// Opens for reading and writing, without following a link.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    open_with(path, true, false)
}

fn range_lock(kind: i32, bytes: Range<u64>) -> libc::flock {
    // SAFETY: `flock` is made of integers, and some targets give it private padding.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_whence) = (kind as _, libc::SEEK_SET as _);
    (lock.l_start, lock.l_len) = (bytes.start as _, (bytes.end - bytes.start) as _);
    lock
}

fn control(fd: RawFd, command: i32, mut lock: libc::flock) -> nix::Result<libc::flock> {
    // SAFETY: the commands for record locks take any number, and write only to `lock`.
    Errno::result(unsafe { libc::fcntl(fd, command, &mut lock) }).map(|_| lock)
}

/// Locks `bytes` for as long as the description behind `fd` is open. Fails rather than wait.
pub(crate) fn lock(fd: RawFd, kind: i32, bytes: Range<u64>) -> nix::Result<()> {
    control(fd, libc::F_OFD_SETLK, range_lock(kind, bytes)).map(drop)
}

/// The bytes of some lock on `bytes` that is not of the description behind `file`.
pub(crate) fn find_lock(file: impl AsFd, bytes: Range<u64>) -> nix::Result<Option<Range<u64>>> {
    let found = control(file.as_fd().as_raw_fd(), libc::F_OFD_GETLK, range_lock(libc::F_WRLCK, bytes))?;
    let end = if found.l_len == 0 { u64::MAX } else { found.l_start as u64 + found.l_len as u64 };
    Ok((i32::from(found.l_type) != libc::F_UNLCK).then_some(found.l_start as u64..end))
}

/// Keeps one byte locked until it is dropped or the address space ends.
pub(crate) struct Token {
    pin: Option<Pin>,
    pub canary: Canary,
}

impl Token {
    /// Fails with `NotFound` if the path no longer leads to the file that `probe` watches, and with `Unsupported` if
    /// the lock cannot be seen from there once its own descriptor is closed.
    pub fn new(probe: &Probe, kind: i32, byte: u64) -> io::Result<Self> {
        let mut token = Self::unseen()?;
        token.pin = Some(without_forks(|| {
            let file = probe.reopen()?;
            lock(file.as_raw_fd(), kind, byte..byte + 1)?;
            Pin::new(&file)
        })?);
        if probe.is_locked(byte) == Some(true) { Ok(token) } else { Err(io::ErrorKind::Unsupported.into()) }
    }

    /// For memory that no other process can reach.
    pub fn unseen() -> io::Result<Self> {
        Ok(Self { pin: None, canary: Canary::new()? })
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        if self.canary.is_inherited() {
            std::mem::forget(self.pin.take());
        }
    }
}

/// Asks the kernel about one file. The program may close the descriptor behind our back, and reuse its number; so
/// every answer is checked to be about the right file.
pub(crate) struct Probe {
    /// Read-only, so that a stray write does no harm.
    descriptor: Descriptor,
    pub path: PathBuf,
    /// Where the file has its name; `None` if `path` is a link in `/proc` to a file that needs none.
    directory: Option<Inode>,
}

impl Probe {
    pub fn new(path: PathBuf, directory: Option<Inode>) -> io::Result<Self> {
        let descriptor = Descriptor::new(open_with(&path, false, directory.is_none())?)?;
        Ok(Self { descriptor, path, directory })
    }

    pub fn inode(&self) -> Inode {
        self.descriptor.inode()
    }

    /// A new description of the same file.
    pub fn reopen(&self) -> io::Result<File> {
        self.confirm(true)
    }

    /// [`Self::reopen`], without the right to write.
    pub fn reopen_read_only(&self) -> io::Result<File> {
        self.confirm(false)
    }

    fn confirm(&self, write: bool) -> io::Result<File> {
        let file = open_with(&self.path, write, self.directory.is_none())?;
        self.descriptor.links(file.as_raw_fd()).map(|_| file).ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    /// A descriptor of the file, and how many names the file has.
    pub fn descriptor(&self) -> io::Result<(RawFd, u64)> {
        let fd = self.descriptor.number();
        match self.descriptor.links(fd) {
            Some(links) => Ok((fd, links)),
            None => Ok((self.descriptor.replace(fd, self.reopen_read_only()?), 1)),
        }
    }

    /// Whether anyone has a lock on `byte`; `None` if that cannot be learned.
    pub fn is_locked(&self, byte: u64) -> Option<bool> {
        let ask = |fd| {
            // Unlike `F_OFD_GETLK`, this overlooks no description, whichever one `fd` has come to mean.
            let found = control(fd, libc::F_GETLK, range_lock(libc::F_WRLCK, byte..byte + 1)).ok()?;
            self.descriptor.links(fd).map(|_| i32::from(found.l_type) != libc::F_UNLCK)
        };
        // The number may have meant another file for just the moment of the question, so a death takes two answers.
        ask(self.descriptor.number()).filter(|&locked| locked).or_else(|| ask(self.descriptor().ok()?.0))
    }

    /// Whether the file was deleted, renamed or replaced. A path that leads elsewhere is no proof by itself: this
    /// process may have changed its root.
    pub fn has_lost_name(&self) -> bool {
        let is_missing = match self.path.symlink_metadata() {
            _ if self.directory.is_none() => return false,
            Ok(found) if inode(&found) == self.inode() => return false,
            Ok(_) => true,
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        let directory = || Some(inode(&self.path.parent()?.metadata().ok()?));
        self.descriptor.links(self.descriptor.number()) == Some(0)
            || is_missing && directory() == self.directory
    }

    /// Sets the file's times, which tells whoever watches it to look inside.
    pub fn touch(&self) {
        if let Ok((fd, _)) = self.descriptor() {
            // SAFETY: the call takes any number, and a null pointer means "now".
            unsafe { libc::futimens(fd, std::ptr::null()) };
        }
    }
}
