//! How this process describes itself to others. None of it decides who holds a lock or who is alive.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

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
    fn a_clock_offset_may_be_negative() {
        assert_eq!(monotonic_offset("monotonic   3    5\nboottime  9  0\n"), Some(3 * SECOND + 5));
        assert_eq!(
            monotonic_offset("monotonic -2 0\n").map(|offset| (5 * SECOND).wrapping_sub(offset)),
            Some(7 * SECOND)
        );
        assert_eq!(monotonic_offset(""), None);
    }
}
