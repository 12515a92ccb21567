//! Whether a segment's file may be used: who could have made it, and what its file system can promise.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::statfs::statfs;
use nix::unistd::{Gid, getegid, geteuid, getgroups};

use super::location::{Location, SYSTEM_CONFIGURATION, UNMAPPED_USER, could_be_planted};
use crate::error::Error;
use crate::sys::descriptor::true_owner;
use crate::sys::identity::{outer_user, true_user};
use crate::sys::presence;

/// Accounts below this belong to the system, by the convention of every major distribution.
const FIRST_ORDINARY_UID: u32 = 1000;
/// The account that the package makes for the daemon.
const DAEMON_ACCOUNT: &str = "gme";

/// Opens an existing segment's file, unless someone else could have planted it.
pub(super) fn open(location: &Location) -> Result<(File, Metadata), Error> {
    let path = &location.path;
    let judge = |metadata: &Metadata| match distrust(location, path, metadata) {
        Some(reason) => Err(Error::Untrusted { path: path.clone(), reason }),
        None => Ok(()),
    };
    match presence::open(path) {
        Ok(file) => {
            let metadata =
                file.metadata().map_err(|cause| Error::system(format!("examine {path:?}"), cause))?;
            judge(&metadata)?;
            check_file_system(path)?;
            Ok((file, metadata))
        }
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            Err(Error::NoSegment { name: location.name.clone() })
        }
        Err(cause) => {
            let Ok(metadata) = path.symlink_metadata() else { return Err(Error::storage(path, cause)) };
            judge(&metadata)?;
            Err(match cause.kind() {
                io::ErrorKind::PermissionDenied => {
                    Error::Denied { cure: cure(location, &metadata), path: path.clone() }
                }
                _ => Error::storage(path, cause),
            })
        }
    }
}

/// Why the file that `path` leads to must not be taken for the segment of `location`.
pub(super) fn distrust(location: &Location, path: &Path, metadata: &Metadata) -> Option<String> {
    let is_faked = || metadata.uid() == 0 && geteuid().as_raw() != true_user();
    let owner = if is_faked() { true_owner(path).unwrap_or(0) } else { metadata.uid() };
    let is_rightful = || match location.name.strip_prefix("user-").and_then(|uid| uid.parse::<u32>().ok()) {
        Some(uid) => owner == uid,
        None if location.name == "system" => may_own_system(owner, metadata),
        None => !(location.is_path() && could_be_planted(path)),
    };
    if metadata.is_symlink() {
        Some("it is a symbolic link".into())
    } else if !metadata.is_file() {
        Some("it is not a regular file".into())
    } else if owner != true_user() && !is_rightful() {
        Some(format!("another user (uid {owner}) owns it"))
    } else if metadata.mode() & 0o002 != 0 {
        Some("every user can write it".into())
    } else {
        None
    }
}

/// A group in common proves nothing, since any member can give a file to it. It has to do only where a user namespace
/// hides the owner.
fn may_own_system(owner: u32, metadata: &Metadata) -> bool {
    let group = Gid::from_raw(metadata.gid());
    let is_member = || getegid() == group || getgroups().is_ok_and(|groups| groups.contains(&group));
    let is_hidden = || owner == UNMAPPED_USER && outer_user(owner).is_ok_and(|outer| outer != Some(owner));
    owner < FIRST_ORDINARY_UID
        || is_hidden() && is_shared_with_group(metadata) && is_member()
        || account_name("/etc/passwd", owner).is_some_and(|name| name == DAEMON_ACCOUNT)
        || !is_hidden() && true_owner(Path::new(SYSTEM_CONFIGURATION)) == Some(owner)
}

fn is_shared_with_group(metadata: &Metadata) -> bool {
    metadata.mode() & 0o060 == 0o060
}

/// Read directly, since a name service would load modules into the program.
fn account_name(table: &str, id: u32) -> Option<String> {
    let (table, id) = (std::fs::read_to_string(table).ok()?, id.to_string());
    Some(table.lines().find(|line| line.split(':').nth(2) == Some(&id))?.split(':').next()?.into())
}

fn cure(location: &Location, metadata: &Metadata) -> String {
    if is_shared_with_group(metadata) {
        let group = account_name("/etc/group", metadata.gid()).unwrap_or_else(|| metadata.gid().to_string());
        return format!(
            "it is for the members of group {group}; join it (usermod -aG {group} USER) and log in again"
        );
    }
    let sharing =
        if location.is_path() { "have it made in a set-group-id folder" } else { "start gmed with --group" };
    format!("it is private to uid {}; run as that user, or {sharing}", metadata.uid())
}

/// Local file systems, on which all who map a file share its pages and its record locks: tmpfs, ramfs, ext2 to ext4,
/// XFS, Btrfs, F2FS, ZFS, bcachefs, JFS, NILFS and ReiserFS.
const SAFE: [u32; 11] = [
    0x0102_1994,
    0x8584_58f6,
    0xef53,
    0x5846_5342,
    0x9123_683e,
    0xf2f5_2010,
    0x2fc1_2fc1,
    0xca45_1a4e,
    0x3153_464a,
    0x3434,
    0x5265_4973,
];

fn why_unsafe(magic: u32) -> Option<String> {
    let remote = |name| format!("{name}, where other hosts can open the file without sharing its memory");
    Some(match magic {
        _ if SAFE.contains(&magic) => return None,
        0x794c_7630 => "overlayfs, which drops the record lock that shows a holder to be alive".into(),
        0x6573_5546 => {
            "FUSE, which need not give two processes the same memory or the same record locks".into()
        }
        0x6969 => remote("NFS"),
        0x517b | 0xff53_4d42 | 0xfe53_4d42 => remote("SMB"),
        0x0102_1997 => remote("9p"),
        0x00c3_6400 => remote("Ceph"),
        _ => format!("a file system (type {magic:#x}) that is not known to share memory and record locks"),
    })
}

/// Fails if the file at `path`, or else the directory for it, lies where holders could meet.
pub(super) fn check_file_system(path: &Path) -> Result<(), Error> {
    // Where it cannot be asked, opening fails or the proof of life is put to the test.
    let Ok(system) = statfs(path).or_else(|_| statfs(path.parent().unwrap_or(path))) else { return Ok(()) };
    why_unsafe(system.filesystem_type().0 as u32).map_or(Ok(()), |what| {
        let reason =
            format!("it is on {what}; mount a tmpfs there, or set GME_SEGMENT to a path on a local one");
        Err(Error::Unsupported { path: path.into(), reason })
    })
}

/// Fails with [`Error::Unsupported`] if the segment's file is, or would be made, where holders could meet.
pub fn check_segment_place(name: &str) -> Result<(), Error> {
    check_file_system(&Location::of(name)?.path)
}

#[cfg(test)]
mod tests {
    use nix::sys::statfs as known;

    use super::why_unsafe;

    #[test]
    fn file_systems_are_told_by_the_kernels_numbers() {
        let verdict = |kind: known::FsType| why_unsafe(kind.0 as u32);
        for kind in
            [known::TMPFS_MAGIC, known::EXT4_SUPER_MAGIC, known::BTRFS_SUPER_MAGIC, known::F2FS_SUPER_MAGIC]
        {
            assert_eq!(verdict(kind), None);
        }
        for (kind, word) in [
            (known::NFS_SUPER_MAGIC, "NFS"),
            (known::FUSE_SUPER_MAGIC, "FUSE"),
            (known::SMB_SUPER_MAGIC, "SMB"),
            (known::OVERLAYFS_SUPER_MAGIC, "overlayfs"),
            (known::OCFS2_SUPER_MAGIC, "not known"),
        ] {
            assert!(verdict(kind).unwrap().contains(word));
        }
    }
}
