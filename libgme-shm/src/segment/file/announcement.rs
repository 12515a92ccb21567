//! What is said of a segment outside its file, by record locks on the directory. They outlast the file's name.
//!
//! | Byte | Locked by | Means |
//! |---|---|---|
//! | below 2^62: a hash of the name | a daemon | Only it may make a file of this name. |
//! | 2^62, 32 bits of that hash, 30 of an inode's number | each process that takes locks | It uses this file under this name. |

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};

use siphasher::sip::SipHasher13;

use super::location::Location;
use crate::error::Error;
use crate::sys::descriptor::{Descriptor, Inode, above_stdio};
use crate::sys::fork::without_forks;
use crate::sys::presence::{find_lock, lock};

const INODE_BITS: u32 = 30;
/// More earlier files than this are as many as matter.
const MOST_FILES: usize = 64;

/// The byte of the directory that stands for a segment's name.
pub(crate) fn name_byte(key: &str) -> u64 {
    SipHasher13::new().hash(key.as_bytes()) >> 2
}

/// As much of an inode's number as an announcement holds.
pub(super) fn short(inode: u64) -> u64 {
    inode % (1 << INODE_BITS)
}

fn file_bytes(location: &Location) -> Range<u64> {
    let start = 1 << 62 | name_byte(&location.key()) >> INODE_BITS << INODE_BITS;
    start..start + (1 << INODE_BITS)
}

fn open_directory(location: &Location) -> io::Result<File> {
    above_stdio(|| File::open(location.directory()))
}

/// A daemon's claim on a segment's name.
pub(crate) struct NameClaim {
    directory: File,
    path: PathBuf,
    byte: u64,
}

impl NameClaim {
    pub fn new(name: &str) -> Result<Self, Error> {
        let location = Location::of(name)?;
        let path = location.directory().to_owned();
        let directory = open_directory(&location).map_err(|cause| Error::storage(&path, cause))?;
        Ok(Self { directory, path, byte: name_byte(&location.key()) })
    }

    pub fn is_held_by_another(&self) -> bool {
        find_lock(&self.directory, self.byte..self.byte + 1).is_ok_and(|found| found.is_some())
    }

    /// A directory takes only shared locks, so each claimant locks first and then looks for another.
    pub fn try_hold(&self) -> Result<bool, Error> {
        let set = |kind| {
            lock(self.directory.as_raw_fd(), kind, self.byte..self.byte + 1).map_err(|errno| {
                Error::system(format!("place a record lock on {:?}", self.path), errno.into())
            })
        };
        set(libc::F_RDLCK)?;
        if self.is_held_by_another() { set(libc::F_UNLCK).map(|()| false) } else { Ok(true) }
    }
}

pub(super) fn has_daemon(name: &str) -> bool {
    NameClaim::new(name).is_ok_and(|claim| claim.is_held_by_another())
}

/// This process's word that it uses a file. All its clients of that file share one, and so one descriptor.
pub(super) struct Announcement {
    directory: Descriptor,
    byte: u64,
}

/// Used only [`without_forks`].
static MADE: Mutex<Vec<Weak<Announcement>>> = Mutex::new(Vec::new());

impl Announcement {
    /// `None` if the directory may not be read.
    pub fn new(location: &Location, directory: Inode, file: Inode) -> io::Result<Option<Arc<Self>>> {
        let byte = file_bytes(location).start + short(file.1);
        let is_same = |it: &Arc<Self>| (it.directory.inode(), it.byte) == (directory, byte);
        without_forks(|| {
            let mut made = MADE.try_lock().ok();
            let earlier = made.iter().flat_map(|made| made.iter()).filter_map(Weak::upgrade);
            if let Some(earlier) = earlier.filter(is_same).find(|it| it.directory.get().is_some()) {
                return Ok(Some(earlier));
            }
            let directory = match open_directory(location) {
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(None),
                directory => Descriptor::new(directory?)?,
            };
            lock(directory.number(), libc::F_RDLCK, byte..byte + 1)?;
            let new = Arc::new(Self { directory, byte });
            if let Some(made) = &mut made {
                made.push(Arc::downgrade(&new));
            }
            Ok(Some(new))
        })
    }

    /// Its descriptor, unless the program has closed that.
    pub fn descriptor(&self) -> Option<RawFd> {
        self.directory.get()
    }

    /// For when nobody is inside the file, or ever will be again.
    pub fn withdraw(&self) {
        if let Some(fd) = self.descriptor() {
            let _ = lock(fd, libc::F_UNLCK, self.byte..self.byte + 1);
        }
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        without_forks(|| {
            if let Ok(mut made) = MADE.try_lock() {
                made.retain(|it| it.strong_count() > 0);
                made.shrink_to_fit();
            }
        });
    }
}

/// Whether some process is connected to the segment called `name`, even if its file has been deleted. Clients that only
/// inspect, and those of version 0.1.0, do not count.
pub fn is_segment_in_use(name: &str) -> bool {
    Location::of(name).is_ok_and(|location| announced_files(&location).is_ok_and(|files| !files.is_empty()))
}

/// The [`short`] inode numbers of the files that some process uses under this name.
pub(super) fn announced_files(location: &Location) -> io::Result<Vec<u64>> {
    let directory = match open_directory(location) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(Vec::new()),
        directory => directory?,
    };
    let all = file_bytes(location);
    let (mut files, mut unseen) = (Vec::new(), vec![all.clone()]);
    // The kernel names any one lock in a range, so each find leaves the two sides of it to be searched.
    while let Some(bytes) = unseen.pop().filter(|_| files.len() < MOST_FILES) {
        if let Some(found) = find_lock(&directory, bytes.clone())? {
            files.push(found.start.max(bytes.start) - all.start);
            unseen.extend(
                [bytes.start..found.start, found.end..bytes.end].into_iter().filter(|it| !it.is_empty()),
            );
        }
    }
    Ok(files)
}
