//! Who has a file mapped or locked, according to `/proc`.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use nix::sys::stat::{major, minor};

const MOST_NAMED: usize = 20;

/// The processes that this user can examine and that map a file on `device` whose line of `maps` `is_it`.
pub fn of(device: u64, is_it: impl Fn(&str) -> bool) -> Vec<u32> {
    // A container's own /dev/shm has the same paths, on another device.
    let device = spell(device);
    let is_it = |line: &str| line.split(' ').nth(3) == Some(&device) && is_it(line);
    let maps_it = |pid: &u32| {
        fs::read(format!("/proc/{pid}/maps"))
            .is_ok_and(|maps| String::from_utf8_lossy(&maps).lines().any(is_it))
    };
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    processes.filter_map(|it| it.file_name().to_str()?.parse().ok()).filter(maps_it).collect()
}

/// Whether anybody has a record lock on `file`, as each client has on its segment. Any user may know that.
pub fn is_locked(file: &Metadata) -> bool {
    let key = format!(" {}:{} ", spell(file.dev()), file.ino());
    fs::read_to_string("/proc/locks").is_ok_and(|locks| locks.contains(&key))
}

/// `pid 1, pid 2, and 30 more`.
pub fn list(pids: &[u32]) -> String {
    let mut names: Vec<_> = pids.iter().take(MOST_NAMED).map(|pid| format!("pid {pid}")).collect();
    names.extend((pids.len() > MOST_NAMED).then(|| format!("and {} more", pids.len() - MOST_NAMED)));
    names.join(", ")
}

fn spell(device: u64) -> String {
    format!("{:02x}:{:02x}", major(device), minor(device))
}
