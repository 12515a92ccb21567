//! Descriptors inside a program that does not know of them.
//!
//! The program may have closed its standard streams and still print, so ours never take 0, 1 or 2. It may close any
//! number and use it again, so a number is believed only while it leads to the same file, and is closed only while it
//! leads to the same open file description.

use std::fs::{File, OpenOptions};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, IntoRawFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU32};

use super::fork::without_forks;

const STANDARD_STREAMS: RawFd = 3;

/// A file's device and its number there.
pub(crate) type Inode = (u64, u64);

pub(crate) fn inode(metadata: &std::fs::Metadata) -> Inode {
    (metadata.dev(), metadata.ino())
}

/// Calls `open` so that its descriptor is not a standard stream's, even for a moment.
pub(crate) fn above_stdio(open: impl FnOnce() -> io::Result<File>) -> io::Result<File> {
    let mut streams = [0, 1, 2].map(|fd| libc::pollfd { fd, events: 0, revents: 0 });
    // One thread's plugs must not pass for open streams with another.
    let file = without_forks(|| {
        // SAFETY: the call writes only to `streams`, whose length it is given.
        let are_open = unsafe { libc::poll(streams.as_mut_ptr(), streams.len() as _, 0) } == 0;
        // To a read or a write, these are as good as closed.
        let plug = || OpenOptions::new().read(true).custom_flags(libc::O_PATH).open("/").ok();
        let plugs = std::iter::from_fn(|| if are_open { None } else { plug() });
        let _plugs: Vec<_> = plugs.take_while(|plug| plug.as_raw_fd() < STANDARD_STREAMS).collect();
        open()
    })?;
    // Another thread has just closed a stream. A copy takes a number above them.
    if file.as_raw_fd() < STANDARD_STREAMS { file.try_clone() } else { Ok(file) }
}

/// The owner of a file as the kernel has it. Under fakeroot, the C library says that root owns every file.
pub(crate) fn true_owner(path: &std::path::Path) -> Option<u32> {
    /// Where `stx_uid` is in a `struct statx`, counted in words of 32 bits; and the bit that asks for it.
    const UID: (usize, u32) = (5, 8);
    let path = std::ffi::CString::new(path.as_os_str().as_encoded_bytes()).ok()?;
    let mut statx = [0_u32; 64];
    // SAFETY: the path is terminated, and the call writes no more than the 256 bytes of `statx`.
    let result = unsafe {
        libc::syscall(libc::SYS_statx, libc::AT_FDCWD, path.as_ptr(), 0, UID.1, statx.as_mut_ptr())
    };
    (result == 0).then_some(statx[UID.0])
}

/// A descriptor that is kept for long. It is never read, so its offset is free to tell it from any other.
pub(crate) struct Descriptor {
    number: AtomicI32,
    inode: Inode,
    offset: i64,
}

impl Descriptor {
    pub fn new(file: File) -> io::Result<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let inode = inode(&file.metadata()?);
        let wanted = 0x6000_0000 | i64::from(COUNT.fetch_add(1, Relaxed) & 0x0fff_ffff);
        seek(file.as_raw_fd(), wanted, libc::SEEK_SET);
        let offset = seek(file.as_raw_fd(), 0, libc::SEEK_CUR);
        Ok(Self { number: file.into_raw_fd().into(), inode, offset })
    }

    pub fn inode(&self) -> Inode {
        self.inode
    }

    /// The number that it last had, whatever that means now.
    pub fn number(&self) -> RawFd {
        self.number.load(Relaxed)
    }

    /// How many names the file has, if `fd` leads to it.
    pub fn links(&self, fd: RawFd) -> Option<u64> {
        let mut stat = MaybeUninit::<libc::stat>::uninit();
        // SAFETY: `fstat` takes any number, and has filled `stat` when it returns 0.
        let stat = unsafe { (libc::fstat(fd, stat.as_mut_ptr()) == 0).then(|| stat.assume_init()) }?;
        #[allow(clippy::unnecessary_cast, reason = "the widths differ between targets")]
        ((stat.st_dev as u64, stat.st_ino as u64) == self.inode).then_some(stat.st_nlink as u64)
    }

    /// Its number, unless the program has closed that.
    pub fn get(&self) -> Option<RawFd> {
        let fd = self.number();
        (self.links(fd).is_some() && seek(fd, 0, libc::SEEK_CUR) == self.offset).then_some(fd)
    }

    /// Puts `file`, which is the same file, in the place of the number `lost`. Returns the number to use.
    pub fn replace(&self, lost: RawFd, file: File) -> RawFd {
        seek(file.as_raw_fd(), self.offset, libc::SEEK_SET);
        match self.number.compare_exchange(lost, file.as_raw_fd(), Relaxed, Relaxed) {
            Err(newer) if newer != file.as_raw_fd() => newer,
            _ => file.into_raw_fd(),
        }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if let Some(fd) = self.get() {
            // SAFETY: the number still means the description that this value opened.
            unsafe { libc::close(fd) };
        }
    }
}

fn seek(fd: RawFd, offset: i64, whence: i32) -> i64 {
    // SAFETY: the call takes any number, and touches no memory.
    unsafe { libc::lseek(fd, offset, whence) }
}
