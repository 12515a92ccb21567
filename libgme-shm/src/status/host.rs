//! What `/proc` adds to a process's own account: its pid here, its parent, and whether it is stopped.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::sys::signal::kill;
use nix::unistd::Pid;

use super::{Party, Process};

/// The processes that the reader can see. It remembers what it reads, so take a new one for each snapshot.
#[derive(Debug, Default)]
pub struct Host {
    is_ours: OnceCell<bool>,
    /// The pid here of each process in a nested PID namespace, by that namespace and its pid there.
    nested: OnceCell<HashMap<(u64, u32), u32>>,
}

impl Host {
    /// The process's pid in the reader's namespace. One from a nested namespace is translated, if the reader is root
    /// or the same user. `None` for any other.
    pub fn pid(&self, process: &Process) -> Option<u32> {
        self.translate(process, process.own_pid)
    }

    /// [`Self::pid`] for the command that runs under a hold.
    pub fn child(&self, party: &Party) -> Option<u32> {
        self.translate(&party.process, party.child?)
    }

    /// Whether a signal or a debugger has stopped the process with this pid in the reader's namespace.
    pub fn is_stopped(&self, pid: u32) -> bool {
        self.stat(pid).is_some_and(|(state, _)| matches!(state, b'T' | b't'))
    }

    pub(super) fn parent(&self, pid: u32) -> Option<u32> {
        self.stat(pid).map(|(_, parent)| parent).filter(|&parent| parent != 0)
    }

    fn translate(&self, beside: &Process, pid: u32) -> Option<u32> {
        if beside.pid.is_some() {
            return Some(pid);
        }
        let nested = self.is_ours().then(|| self.nested.get_or_init(nested_processes))?;
        nested.get(&(beside.pid_namespace, pid)).copied()
    }

    /// After `unshare --pid` without a new mount, the numbers in `/proc` are another namespace's.
    fn is_ours(&self) -> bool {
        *self.is_ours.get_or_init(|| pids("self").is_some_and(|pids| pids.len() == 1))
    }

    fn stat(&self, pid: u32) -> Option<(u8, u32)> {
        self.is_ours().then(|| read_stat(pid))?
    }
}

/// Whether the process with this pid in the reader's namespace is gone, or only awaits its parent.
pub(super) fn has_ended(pid: u32) -> bool {
    let is_gone = i32::try_from(pid).is_ok_and(|pid| kill(Pid::from_raw(pid), None) == Err(Errno::ESRCH));
    let is_zombie = || read_stat(pid).is_some_and(|(state, _)| matches!(state, b'Z' | b'X'));
    is_gone || (is_zombie() && Host::default().is_ours())
}

fn read_stat(pid: u32) -> Option<(u8, u32)> {
    // The main thread's file, since reading the process's makes the kernel walk all its threads.
    parse_stat(&fs::read(format!("/proc/{pid}/task/{pid}/stat")).ok()?)
}

/// The state and the parent. They follow the program's name, which may hold any byte.
fn parse_stat(stat: &[u8]) -> Option<(u8, u32)> {
    let rest = std::str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let mut fields = rest.split_whitespace();
    Some((fields.next()?.bytes().next()?, fields.next()?.parse().ok()?))
}

/// A process's pid in each namespace, from that of `/proc` inwards.
fn pids(process: &str) -> Option<Vec<u32>> {
    let status = fs::read(format!("/proc/{process}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let line = status.lines().find_map(|line| line.strip_prefix("NSpid:"))?;
    line.split_whitespace().map(|pid| pid.parse().ok()).collect()
}

fn nested_processes() -> HashMap<(u64, u32), u32> {
    let namespace = |process: &str| Some(fs::metadata(format!("/proc/{process}/ns/pid")).ok()?.ino());
    let ours = namespace("self");
    let locate = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let pid = name.parse().ok()?;
        let theirs = namespace(&name).filter(|&theirs| Some(theirs) != ours)?;
        Some(((theirs, *pids(&name)?.last()?), pid))
    };
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(locate).collect()
}

#[cfg(test)]
mod tests {
    use super::parse_stat;

    #[test]
    fn a_programs_name_cannot_pass_for_its_state() {
        assert_eq!(parse_stat(b"41 (a) T 1 \xff) S 7 41 41 0\n"), Some((b'S', 7)));
        assert_eq!(parse_stat(b""), None);
    }
}
