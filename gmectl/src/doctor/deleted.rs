//! Processes that still map an earlier file of the segment's name. Their locks exclude no newcomer.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::stat::{major, minor};

use super::finding::{Check, Finding};

const MOST_NAMED: usize = 20;

pub fn check(segment: &Path) -> Finding {
    let pids = mappers(segment).unwrap_or_default();
    if pids.is_empty() {
        return Check::Deleted.ok("no process that this user can examine maps a deleted file of that name");
    }
    let mut names: Vec<_> = pids.iter().take(MOST_NAMED).map(|pid| format!("pid {pid}")).collect();
    names.extend((pids.len() > MOST_NAMED).then(|| format!("and {} more", pids.len() - MOST_NAMED)));
    Check::Deleted.fault(
        format!("a deleted or replaced {} is still mapped by {}", segment.display(), names.join(", ")),
        "restart those programs: they get no more locks, and without gmed what they hold excludes no newcomer",
    )
}

fn mappers(segment: &Path) -> Option<Vec<u32>> {
    // A container's own /dev/shm has the same paths, on another device.
    let device = fs::metadata(segment.parent()?).ok()?.dev();
    let device = format!("{:02x}:{:02x}", major(device), minor(device));
    let ending = format!("/{} (deleted)", segment.file_name()?.to_str()?);
    let is_stale = |line: &str| line.ends_with(&ending) && line.split(' ').nth(3) == Some(&device);
    let maps_it = |pid: &u32| {
        fs::read(format!("/proc/{pid}/maps"))
            .is_ok_and(|maps| String::from_utf8_lossy(&maps).lines().any(is_stale))
    };
    let pids = fs::read_dir("/proc").ok()?.flatten().filter_map(|it| it.file_name().to_str()?.parse().ok());
    Some(pids.filter(maps_it).collect())
}
