//! How this process describes itself to others. None of it decides who holds a lock or who is alive.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use siphasher::sip::SipHasher13;

use super::{Nanos, SECOND};

#[derive(Clone, Debug, Default)]
pub(crate) struct Identity {
    pub pid: u32,
    /// The namespace in which `pid` has meaning; 0 if unknown.
    pub pid_namespace: u64,
    pub uid: u32,
    pub command: String,
    /// How far this time namespace's monotonic clock is ahead of the host's, wrapping.
    pub clock_offset: Nanos,
}

impl Identity {
    pub fn current() -> Self {
        let offsets = std::fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
        Self {
            pid: std::process::id(),
            pid_namespace: std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino()),
            uid: nix::unistd::geteuid().as_raw(),
            command: command_line(),
            clock_offset: monotonic_offset(&offsets).unwrap_or(0),
        }
    }
}

/// What [`boot`] gives where the kernel does not say.
pub(crate) const UNKNOWN_BOOT: u64 = 1;

/// A number that differs after each boot. Never 0.
pub(crate) fn boot() -> u64 {
    let id = std::fs::read("/proc/sys/kernel/random/boot_id").ok().filter(|id| !id.is_empty());
    id.map_or(UNKNOWN_BOOT, |id| SipHasher13::new().hash(&id) | 2)
}

/// The effective user as the kernel has it. Under fakeroot, the C library says root.
pub(crate) fn true_user() -> u32 {
    // SAFETY: the call touches no memory, and cannot fail.
    unsafe { libc::syscall(libc::SYS_geteuid) as u32 }
}

/// What the user namespace around this one calls `uid`; `None` if it has no name here. With no `/proc` it fails.
pub(crate) fn outer_user(uid: u32) -> std::io::Result<Option<u32>> {
    Ok(std::fs::read_to_string("/proc/self/uid_map")?.lines().find_map(|line| translate(line, uid)))
}

fn translate(mapping: &str, uid: u32) -> Option<u32> {
    let mut fields = mapping.split_whitespace().map(|field| field.parse::<u32>().ok());
    let (inner, outer, count) = (fields.next()??, fields.next()??, fields.next()??);
    outer.checked_add(uid.checked_sub(inner).filter(|&offset| offset < count)?)
}

/// The pids of this process, its parent, and so on.
pub(crate) fn lineage() -> Vec<u32> {
    /// Reused pids could make the line a loop.
    const DEEPEST: usize = 1024;
    let parent = |pid: &u32| {
        let status = std::fs::read(format!("/proc/{pid}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().parse().ok()
    };
    let ancestors = std::iter::successors(Some(std::os::unix::process::parent_id()), parent);
    std::iter::once(std::process::id()).chain(ancestors.take_while(|&pid| pid != 0).take(DEEPEST)).collect()
}

/// The program's name without its directory, then its arguments.
fn command_line() -> String {
    let mut arguments = std::env::args_os();
    let program = arguments.next().unwrap_or_default();
    let mut line = Path::new(&program).file_name().unwrap_or_default().to_string_lossy().into_owned();
    for argument in arguments.take(64) {
        line.push(' ');
        line.push_str(&argument.to_string_lossy());
    }
    line
}

fn monotonic_offset(offsets: &str) -> Option<Nanos> {
    let mut fields = offsets.lines().find_map(|line| line.strip_prefix("monotonic"))?.split_whitespace();
    let (seconds, nanos): (i64, Nanos) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    Some((seconds as Nanos).wrapping_mul(SECOND).wrapping_add(nanos))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_is_translated_only_within_a_range() {
        let uids = [0, 1, 65_536, 65_537].map(|uid| translate("   1   100000   65536", uid));
        assert_eq!(uids, [None, Some(100_000), Some(165_535), None]);
    }

    #[test]
    fn a_clock_offset_may_be_negative() {
        assert_eq!(monotonic_offset("monotonic   3    5\nboottime  9  0\n"), Some(3 * SECOND + 5));
        assert_eq!(
            monotonic_offset("monotonic -2 0\n").map(|offset| (5 * SECOND).wrapping_sub(offset)),
            Some(7 * SECOND)
        );
        assert_eq!(monotonic_offset(""), None);
    }
}
