//! The segment's file: which one is meant, whether to trust it, and who may create it.

use std::fs::{File, Metadata};
use std::hash::Hasher;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::{Gid, getegid, geteuid, getgroups};
use siphasher::sip::SipHasher13;

use crate::error::Error;
use crate::name::{self, Kind};
use crate::sys::presence;

pub(crate) const DIRECTORY: &str = "/dev/shm";
const SYSTEM_CONFIGURATION: &str = "/etc/gme/gmed.toml";
/// Accounts below this belong to the system, by the convention of every major distribution.
const FIRST_ORDINARY_UID: u32 = 1000;

/// The segment that a program uses unless it names one: `GME_SEGMENT`, else `system` where `/etc/gme/gmed.toml`
/// exists, else `user-UID`. The choice never depends on what is running.
pub fn default_segment() -> Result<String, Error> {
    if let Some(name) = std::env::var_os("GME_SEGMENT") {
        return name::check(Kind::Segment, name.as_encoded_bytes()).map(str::to_owned);
    }
    match Path::new(SYSTEM_CONFIGURATION).try_exists() {
        Ok(true) => Ok("system".into()),
        // A guess could put two programs on different segments.
        Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
            Err(Error::system(format!("look for {SYSTEM_CONFIGURATION} (or set GME_SEGMENT)"), source))
        }
        _ => Ok(own_segment()),
    }
}

/// The one segment that this process creates for itself.
pub(crate) fn own_segment() -> String {
    format!("user-{}", geteuid())
}

/// The file of the segment called `name`.
pub fn segment_path(name: &str) -> Result<PathBuf, Error> {
    Ok(Path::new(DIRECTORY).join(format!("gme.{}", name::check(Kind::Segment, name.as_bytes())?)))
}

/// Opens an existing segment's file, unless someone else could have planted it.
pub(crate) fn open(name: &str) -> Result<(File, PathBuf), Error> {
    let path = segment_path(name)?;
    let judge = |metadata: &Metadata| match distrust(name, metadata) {
        Some(reason) => Err(Error::Untrusted { path: path.clone(), reason }),
        None => Ok(()),
    };
    match presence::open(&path) {
        Ok(file) => {
            judge(&file.metadata().map_err(|source| Error::system(format!("examine {path:?}"), source))?)?;
            Ok((file, path))
        }
        Err(source) if source.kind() == io::ErrorKind::NotFound => {
            Err(Error::NoSegment { name: name.into() })
        }
        Err(source) => {
            let Ok(metadata) = path.symlink_metadata() else { return Err(Error::storage(&path, source)) };
            judge(&metadata)?;
            Err(match source.kind() {
                io::ErrorKind::PermissionDenied => Error::Denied { cure: cure(&metadata), path },
                _ => Error::storage(&path, source),
            })
        }
    }
}

fn is_shared_with_group(metadata: &Metadata) -> bool {
    metadata.mode() & 0o060 == 0o060
}

fn distrust(name: &str, metadata: &Metadata) -> Option<String> {
    let (owner, group) = (metadata.uid(), Gid::from_raw(metadata.gid()));
    let in_group = || getegid() == group || getgroups().is_ok_and(|groups| groups.contains(&group));
    let rightful = owner == geteuid().as_raw()
        || match name.strip_prefix("user-").and_then(|uid| uid.parse::<u32>().ok()) {
            Some(uid) => owner == uid,
            None => {
                name != "system"
                    || owner < FIRST_ORDINARY_UID
                    || (is_shared_with_group(metadata) && in_group())
            }
        };
    if metadata.is_symlink() {
        Some("it is a symbolic link".into())
    } else if !metadata.is_file() {
        Some("it is not a regular file".into())
    } else if !rightful {
        Some(format!("another user (uid {owner}) owns it"))
    } else if metadata.mode() & 0o002 != 0 {
        Some("every user can write it".into())
    } else {
        None
    }
}

fn cure(metadata: &Metadata) -> String {
    if !is_shared_with_group(metadata) {
        return format!(
            "it is private to uid {}; run as that user, or start gmed with --group",
            metadata.uid()
        );
    }
    let groups = std::fs::read_to_string("/etc/group").unwrap_or_default();
    let gid = metadata.gid().to_string();
    let named = groups.lines().find(|line| line.split(':').nth(2) == Some(&gid));
    let group = named.and_then(|line| line.split(':').next()).unwrap_or(&gid);
    format!("it is for the members of group {group}; join it (usermod -aG {group} USER) and log in again")
}

/// The byte of the directory that stands for a segment's name.
pub(crate) fn name_byte(name: &str) -> u64 {
    let mut hasher = SipHasher13::new();
    hasher.write(name.as_bytes());
    hasher.finish() >> 2
}

/// A daemon's claim on a segment's name: a record lock on the directory, so that it outlasts the file.
pub(crate) struct NameMark {
    directory: File,
    byte: u64,
}

impl NameMark {
    pub fn new(name: &str) -> Result<Self, Error> {
        let directory =
            File::open(DIRECTORY).map_err(|source| Error::storage(Path::new(DIRECTORY), source))?;
        Ok(Self { directory, byte: name_byte(name) })
    }

    pub fn is_held_by_another(&self) -> bool {
        presence::is_marked(&self.directory, self.byte).unwrap_or(false)
    }

    /// A directory takes only shared locks, so each claimant marks first and then looks for another.
    pub fn try_hold(&self) -> Result<bool, Error> {
        let set = |kind| {
            presence::mark(&self.directory, kind, self.byte)
                .map_err(|errno| Error::system(format!("place a record lock on {DIRECTORY}"), errno.into()))
        };
        set(libc::F_RDLCK)?;
        if self.is_held_by_another() { set(libc::F_UNLCK).map(|()| false) } else { Ok(true) }
    }
}
