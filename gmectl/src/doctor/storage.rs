//! The segment's folder: whether a segment can be made there, and is safe there.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use gme_shm::admin::Capacity;
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::{AccessFlags, access};

use super::finding::{Check, Finding};

/// Where every segment lies that is not named by a path.
pub const SHM: &str = "/dev/shm";

pub fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

pub fn check(segment: &Path) -> Vec<Finding> {
    let directory = segment.parent().unwrap_or(segment);
    let name = directory.display();
    let mount = match statvfs(directory) {
        Ok(mount) => mount,
        Err(errno) => {
            let cure = format!("mkdir -p {name} && mount -t tmpfs tmpfs {name}");
            return vec![Check::Space.fault(format!("cannot examine {name}: {}", errno.desc()), cure)];
        }
    };
    if mount.flags().contains(FsFlags::ST_RDONLY) {
        return vec![
            Check::Space.fault(format!("{name} is read-only"), format!("mount -o remount,rw {name}")),
        ];
    }
    let size = fs::symlink_metadata(segment).ok().map(|file| file.len());
    // A tmpfs without a limit reports no blocks at all.
    let free = (mount.blocks() != 0).then(|| mount.blocks_available().saturating_mul(mount.fragment_size()));
    std::iter::once(space(directory, free, size)).chain(mode(directory, size.is_some())).collect()
}

/// `size` is that of the segment, if there is one.
fn space(directory: &Path, free: Option<u64>, size: Option<u64>) -> Finding {
    let name = directory.display();
    let Some(free) = free else { return Check::Space.ok(format!("{name} has no limit")) };
    let facts = format!("{name} has {} free", mebibytes(free));
    let cure = match directory == Path::new(SHM) {
        true => {
            format!("remove files from it, or enlarge it (mount -o remount,size=… {name}; docker --shm-size)")
        }
        false => "remove files from that file system, or choose a path on another".into(),
    };
    let needed = size.unwrap_or_else(|| Capacity::default().bytes().unwrap_or(0) as u64);
    match size {
        _ if free >= needed => Check::Space.ok(facts),
        Some(_) => Check::Space.warning(format!("{facts}: too little for gmed to replace the segment"), cure),
        None => Check::Space.fault(format!("{facts}, and a segment needs {}", mebibytes(needed)), cure),
    }
}

fn mode(directory: &Path, has_segment: bool) -> Option<Finding> {
    let (name, mode) = (directory.display(), fs::metadata(directory).ok()?.mode());
    let cure = match directory == Path::new(SHM) {
        true => format!("chmod 1777 {name}"),
        false => format!("give {name} to one user (chmod 700) or to one group (chmod 2770)"),
    };
    if !has_segment && access(directory, AccessFlags::W_OK | AccessFlags::X_OK).is_err() {
        return Some(Check::Permissions.fault(format!("this user cannot create files in {name}"), cure));
    }
    let message = format!("{name} has no sticky bit, so any user can delete the segment");
    (mode & 0o1002 == 0o002).then(|| Check::Permissions.warning(message, cure))
}
