//! Who is alive, as the kernel knows it. A process id cannot say: ids are reused, and differ between containers.
//!
//! A client locks one byte of a file with an open-file-description lock, and keeps that description open through
//! a mapping alone. The lock then lasts exactly as long as the address space: it survives SIGSTOP and the closing of
//! every descriptor, is not inherited by `fork`, and ends at `exec` or death.

use std::fs::{File, OpenOptions};
use std::io;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::os::fd::{AsFd, AsRawFd, IntoRawFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{Advice, MmapOptions, MmapRaw};
use nix::fcntl::{FcntlArg, fcntl};

use super::fork::{Canary, without_forks};

/// Reading, without following a link or blocking on a pipe.
fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

/// Opens for reading and writing.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    options().write(true).open(path)
}

/// A record lock of `kind` on one byte.
pub(crate) fn byte_lock(kind: i32, byte: u64) -> libc::flock {
    // SAFETY: `flock` is made of integers, and some targets give it private padding.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_whence) = (kind as _, libc::SEEK_SET as _);
    (lock.l_start, lock.l_len) = (byte as _, 1);
    lock
}

/// Locks `byte` for as long as the description behind `file` is open. Fails rather than wait.
pub(crate) fn mark(file: impl AsFd, kind: i32, byte: u64) -> nix::Result<()> {
    fcntl(file, FcntlArg::F_OFD_SETLK(&byte_lock(kind, byte))).map(drop)
}

/// Whether a description other than that of `file` has a lock on `byte`.
pub(crate) fn is_marked(file: impl AsFd, byte: u64) -> nix::Result<bool> {
    let mut lock = byte_lock(libc::F_WRLCK, byte);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock))?;
    Ok(i32::from(lock.l_type) != libc::F_UNLCK)
}

/// Keeps one byte locked until it is dropped or the address space ends.
pub(crate) struct Token {
    pin: ManuallyDrop<Option<MmapRaw>>,
    pub canary: Canary,
}

impl Token {
    /// Fails with `NotFound` if the path no longer leads to the file that `probe` watches.
    pub fn new(probe: &Probe, kind: i32, byte: u64) -> io::Result<Self> {
        let mut token = Self::unseen()?;
        *token.pin = Some(without_forks(|| {
            let file = probe.reopen()?;
            mark(&file, kind, byte)?;
            let pin = MmapOptions::new().len(1).map_raw_read_only(&file)?;
            pin.advise(Advice::DontFork)?;
            io::Result::Ok(pin)
        })?);
        Ok(token)
    }

    /// For memory that no other process can reach.
    pub fn unseen() -> io::Result<Self> {
        Ok(Self { pin: ManuallyDrop::new(None), canary: Canary::new()? })
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        // A child has no such mapping, and may have put another at its address.
        if !self.canary.is_inherited() {
            self.pin.take();
        }
    }
}

/// Asks the kernel about one file. The program may close the descriptor behind our back, and reuse its number; so
/// every answer is checked to be about the right file.
pub(crate) struct Probe {
    fd: AtomicI32,
    inode: (u64, u64),
    pub path: PathBuf,
}

impl Probe {
    pub fn new(file: File, path: PathBuf) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self { fd: file.into_raw_fd().into(), inode: (metadata.dev(), metadata.ino()), path })
    }

    /// A new description of the same file.
    pub fn reopen(&self) -> io::Result<File> {
        self.confirm(open(&self.path)?)
    }

    /// [`Self::reopen`], for a description that goes to another program.
    #[cfg(not(gme_sim))]
    pub fn reopen_read_only(&self) -> io::Result<File> {
        self.confirm(options().open(&self.path)?)
    }

    fn confirm(&self, file: File) -> io::Result<File> {
        self.links(file.as_raw_fd()).map(|_| file).ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    /// How many names the file has, if `fd` is our file.
    fn links(&self, fd: RawFd) -> Option<u64> {
        let mut stat = MaybeUninit::<libc::stat>::uninit();
        // SAFETY: `fstat` takes any number, and has filled `stat` when it returns 0.
        let stat = unsafe { (libc::fstat(fd, stat.as_mut_ptr()) == 0).then(|| stat.assume_init()) }?;
        #[allow(clippy::unnecessary_cast, reason = "the widths differ between targets")]
        ((stat.st_dev as u64, stat.st_ino as u64) == self.inode).then_some(stat.st_nlink as u64)
    }

    /// A descriptor of the file, and how many names the file has.
    pub fn descriptor(&self) -> io::Result<(RawFd, u64)> {
        let fd = self.fd.load(Relaxed);
        if let Some(links) = self.links(fd) {
            return Ok((fd, links));
        }
        let file = self.reopen()?;
        match self.fd.compare_exchange(fd, file.as_raw_fd(), Relaxed, Relaxed) {
            Ok(_) => Ok((file.into_raw_fd(), 1)),
            Err(newer) if newer == file.as_raw_fd() => Ok((file.into_raw_fd(), 1)),
            Err(newer) => Ok((newer, 1)),
        }
    }

    /// Whether anyone has a lock on `byte`; `None` if that cannot be learned.
    pub fn is_locked(&self, byte: u64) -> Option<bool> {
        let ask = |fd| {
            let mut lock = byte_lock(libc::F_WRLCK, byte);
            // Unlike `F_OFD_GETLK`, this overlooks no description, whichever one `fd` has come to mean.
            // SAFETY: the call takes any number, and writes only to `lock`.
            let answered = unsafe { libc::fcntl(fd, libc::F_GETLK, &mut lock) } == 0;
            (answered && self.links(fd).is_some()).then_some(i32::from(lock.l_type) != libc::F_UNLCK)
        };
        // The number may have meant another file for just the moment of the question, so a death takes two answers.
        ask(self.fd.load(Relaxed)).filter(|&locked| locked).or_else(|| ask(self.descriptor().ok()?.0))
    }

    /// Whether the file has lost its name. Without a descriptor there is no telling that from a change of root.
    pub fn is_deleted(&self) -> bool {
        self.descriptor().is_ok_and(|(_, links)| links == 0)
    }

    /// Sets the file's times, which tells whoever watches it to look inside.
    pub fn touch(&self) {
        if let Ok((fd, _)) = self.descriptor() {
            // SAFETY: the call takes any number, and a null pointer means "now".
            unsafe { libc::futimens(fd, std::ptr::null()) };
        }
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let fd = *self.fd.get_mut();
        if self.links(fd).is_some() {
            // SAFETY: the number still means our file. At worst it is another probe's, which will open it again.
            unsafe { libc::close(fd) };
        }
    }
}
