//! Programs that name the same lock and do not exclude each other, because they use different segments.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::finding::{Check, Finding};
use super::mappers;
use super::storage::SHM;

/// While this exists, programs that name no segment use `system`.
const PACKAGES_CONFIGURATION: &str = "/etc/gme/gmed.toml";
const OWN: &str = "user-";

/// Only the segments that programs get by default are compared.
pub fn check(segment: &str) -> Vec<Finding> {
    if segment != "system" && !segment.starts_with(OWN) {
        return Vec::new();
    }
    if segment != "system" && !Path::new(PACKAGES_CONFIGURATION).exists() {
        return vec![Check::Users.ok(format!(
            "{segment} is for one user: with no daemon, root and every other user have different segments, and do \
             not exclude each other; to share locks, install the gme package"
        ))];
    }
    let mut findings: Vec<_> = users_segments().iter().filter_map(|file| still_in_use(file)).collect();
    if findings.is_empty() {
        findings.push(Check::Users.ok("no program is still using a user's own segment in place of system"));
    }
    findings
}

fn users_segments() -> Vec<PathBuf> {
    let files = fs::read_dir(SHM).into_iter().flatten().flatten();
    let is_own = |file: &fs::DirEntry| {
        let name = file.file_name();
        let uid = name.to_str().and_then(|name| name.strip_prefix("gme.")?.strip_prefix(OWN));
        uid.is_some_and(|uid| uid.parse::<u32>().is_ok())
    };
    let mut files: Vec<_> = files.filter(is_own).map(|file| file.path()).collect();
    files.sort();
    files
}

fn still_in_use(path: &Path) -> Option<Finding> {
    let file = fs::symlink_metadata(path).ok()?;
    let is_client = |&pid: &u32| {
        pid != std::process::id() && fs::read(format!("/proc/{pid}/comm")).is_ok_and(|name| name != b"gmed\n")
    };
    let inode = file.ino().to_string();
    let pids = mappers::of(file.dev(), |line| line.split(' ').nth(4) == Some(&inode));
    let clients: Vec<_> = pids.iter().copied().filter(is_client).collect();
    let who = match (&pids[..], &clients[..]) {
        ([], _) if mappers::is_locked(&file) => format!("a process of uid {}", file.uid()),
        (_, []) => return None,
        _ => mappers::list(&clients),
    };
    Some(Check::Users.warning(
        format!(
            "{} is still in use by {who}, whose locks exclude nobody on the segment system",
            path.display()
        ),
        "restart those programs, without GME_SEGMENT, so that they move to system",
    ))
}
