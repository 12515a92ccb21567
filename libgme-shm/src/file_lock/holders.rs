//! Who holds a file, by `/proc`. `/proc/locks` names only the process that took a lock, which after `flock 9` has
//! ended; `fdinfo` shows the lock with each process that has the descriptor.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use nix::sys::stat::{major, minor};

use super::{KernelLock, Kind, Mode, Wanted};
use crate::sys::descriptor::inode;
use crate::sys::identity::lineage;

/// A process that holds a file's lock, through gme or not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileHolder {
    /// Its pid.
    pub pid: u32,
    /// How it holds the lock.
    pub mode: Mode,
    /// Its command line, which may have any characters.
    pub command: String,
}

/// A granted lock, as in `1: FLOCK  ADVISORY  WRITE 4242 08:01:1234 0 EOF`.
struct Record<'a> {
    mode: Mode,
    pid: Option<u32>,
    device: &'a str,
    inode: u64,
}

impl<'a> Record<'a> {
    /// `None` also for a lock that has no bearing on one of `kind`.
    fn parse(line: &'a str, kind: Kind) -> Option<Self> {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [_, family, _, mode, pid, file, first, last] = fields[..] else { return None };
        let bears = match kind {
            Kind::Flock => family == "FLOCK",
            Kind::Range { start, length } => {
                ["OFDLCK", "POSIX"].contains(&family)
                    && start <= last.parse().unwrap_or(i64::MAX)
                    && (length == 0 || first.parse::<i64>().ok()? < start.saturating_add(length))
            }
        };
        let (device, inode) = file.rsplit_once(':').filter(|_| bears)?;
        let mode = if mode == "READ" { Mode::Shared } else { Mode::Exclusive };
        Some(Self { mode, pid: pid.parse().ok().filter(|&pid| pid != 0), device, inode: inode.parse().ok()? })
    }

    fn of_descriptor(info: &'a str, kind: Kind) -> Option<Self> {
        info.lines().find_map(|line| Self::parse(line.strip_prefix("lock:")?, kind))
    }
}

impl KernelLock {
    /// Whether the description has the lock already, in either mode. A request then converts it, and cannot queue.
    pub fn is_held(self) -> bool {
        fs::read_to_string(format!("/proc/self/fdinfo/{}", self.fd))
            .is_ok_and(|info| Record::of_descriptor(&info, self.kind).is_some())
    }
}

impl Wanted {
    /// The other processes that hold this lock, as far as this user can see. It reads much of `/proc`.
    pub fn holders(&self) -> Vec<FileHolder> {
        let Some(file) = self.file() else { return Vec::new() };
        let pids = fs::read_dir("/proc").into_iter().flatten().flatten();
        let pids = pids.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let mut found = self.holders_among(pids, &file);
        found.remove(&std::process::id());
        found
            .into_iter()
            .filter_map(|(pid, mode)| Some(FileHolder { pid, mode, command: command_of(pid)? }))
            .collect()
    }

    /// Whether this process or one above it is a reader of the file.
    pub(super) fn is_nested_in_reader(&self) -> bool {
        let found = self.file().map(|file| self.holders_among(lineage().into_iter(), &file));
        found.is_some_and(|found| found.into_values().any(|mode| mode == Mode::Shared))
    }

    fn holders_among(&self, pids: impl Iterator<Item = u32>, file: &Metadata) -> BTreeMap<u32, Mode> {
        let takers = std::cell::LazyCell::new(|| self.takers(file));
        let hold = |pid| match fs::read_dir(format!("/proc/{pid}/fd")) {
            Ok(descriptors) => descriptors.flatten().find_map(|entry| {
                let info =
                    fs::read_to_string(format!("/proc/{pid}/fdinfo/{}", entry.file_name().display())).ok()?;
                let record = Record::of_descriptor(&info, self.kind).filter(|it| it.inode == file.ino())?;
                // On Btrfs and overlayfs the record has another device number than `stat` gives.
                (inode(&entry.path().metadata().ok()?) == inode(file)).then_some(record.mode)
            }),
            // Another user's.
            Err(_) => takers.get(&pid).copied(),
        };
        pids.filter_map(|pid| Some((pid, hold(pid)?))).collect()
    }

    fn takers(&self, file: &Metadata) -> BTreeMap<u32, Mode> {
        let device = format!("{:02x}:{:02x}", major(file.dev()), minor(file.dev()));
        let locks = fs::read_to_string("/proc/locks").unwrap_or_default();
        let records = locks.lines().filter_map(|line| Record::parse(line, self.kind));
        let records = records.filter(|record| (record.device, record.inode) == (&device, file.ino()));
        records.filter_map(|record| Some((record.pid?, record.mode))).collect()
    }
}

fn command_of(pid: u32) -> Option<String> {
    let words = fs::read(format!("/proc/{pid}/cmdline")).ok()?;
    Some(String::from_utf8_lossy(&words).trim_end_matches('\0').replace('\0', " "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_counts_if_it_is_granted_and_overlaps() {
        let bears = |line, kind| Record::parse(line, kind).is_some();
        assert!(bears("1: FLOCK  ADVISORY  WRITE 7 08:01:12 0 EOF", Kind::Flock));
        assert!(!bears("1: -> FLOCK  ADVISORY  WRITE 7 08:01:12 0 EOF", Kind::Flock));
        let line = "2: OFDLCK ADVISORY  READ -1 08:01:12 10 19";
        assert!(!bears(line, Kind::Flock));
        let overlaps = [(0, 10), (0, 11), (19, 1), (20, 0), (0, 0)]
            .map(|(start, length)| bears(line, Kind::Range { start, length }));
        assert_eq!(overlaps, [false, true, true, false, true]);
    }
}
