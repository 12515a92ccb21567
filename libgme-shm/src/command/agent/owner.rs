//! Which process a command that takes a lock for its caller means by that.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use libc::pid_t;
use nix::unistd::{Pid, getpid, getppid, getsid};

use crate::command::child::{self, Stat};

/// Programs that stay between a shell and its command, and end with that.
const WRAPPERS: [&str; 6] = ["timeout", "time", "sudo", "doas", "runuser", "strace"];
/// How many of those, and of substitutions, are passed.
const DEEPEST: usize = 16;
/// How long a shell may take from a fork to its next sleep.
const SETTLING: Duration = Duration::from_secs(1);

/// The pid of the shell, or other program, that started this process. `None` if that has ended already, or is in
/// another PID namespace.
///
/// It looks past `timeout`, `sudo` and their like. It also looks past the subshell of a `$(...)`, since a shell keeps or
/// drops that at will, and it ends as soon as it has given its output.
pub fn calling_shell() -> Option<u32> {
    let (parent, session) = (getppid(), getsid(None).ok()?);
    // An orphan has been adopted by a process of another session.
    if parent.as_raw() == 0 || (session != getpid() && getsid(Some(parent)).is_ok_and(|it| it != session)) {
        return None;
    }
    let beyond = |&pid: &pid_t| {
        let stat = Stat::read(pid).filter(|_| child::is_ours())?;
        let (name, parent) = (stat.name()?, stat.parent().filter(|&parent| parent != 0)?);
        let is_subshell = stat.is_fork() && name_of_program(pid).ends_with("sh");
        let is_wrapper = WRAPPERS.iter().any(|wrapper| wrapper.as_bytes() == name);
        (is_wrapper || (is_subshell && reads_output(parent, pid))).then_some(parent)
    };
    std::iter::successors(Some(Pid::as_raw(parent)), beyond).take(DEEPEST).last().map(|pid| pid as u32)
}

/// A script's process is named for the script, so this goes by the file.
fn name_of_program(pid: pid_t) -> String {
    let path = fs::read_link(format!("/proc/{pid}/exe")).unwrap_or_default();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.trim_end_matches(" (deleted)").trim_end_matches(|it: char| it.is_ascii_digit());
    name.replace("busybox", "sh")
}

/// Whether `shell` reads what `subshell` writes. As it builds a pipeline it has that pipe open too, but does not sleep.
fn reads_output(shell: pid_t, subshell: pid_t) -> bool {
    // The subshell may have redirected its output for the length of one command, and keeps the pipe elsewhere.
    let pipes = |pid, permission| -> Vec<PathBuf> {
        let links = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
        let links =
            links.filter(|it| it.metadata().is_ok_and(|it| it.permissions().mode() & permission != 0));
        let targets = links.filter_map(|link| fs::read_link(link.path()).ok());
        targets.filter(|target| target.to_string_lossy().starts_with("pipe:")).collect()
    };
    let (written, own_input) = (pipes(subshell, 0o200), pipes(subshell, 0o400));
    let start = Instant::now();
    loop {
        let has_settled = Stat::read(shell).is_none_or(|stat| stat.is_asleep()) || start.elapsed() > SETTLING;
        // A pipe that both have open at both ends, such as a jobserver's, is not this one.
        let reads =
            pipes(shell, 0o400).iter().any(|pipe| written.contains(pipe) && !own_input.contains(pipe));
        if !reads || has_settled {
            // With `<(...)` it waits for the command that reads, and several may be at work at once.
            let call = fs::read_to_string(format!("/proc/{shell}/wchan")).unwrap_or_default();
            return reads && !call.contains("do_wait");
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// For display.
pub(super) fn command_line(pid: pid_t) -> String {
    let line = fs::read(format!("/proc/{pid}/cmdline")).ok().filter(|_| child::is_ours());
    let line = String::from_utf8_lossy(line.as_deref().unwrap_or(b"gmectl acquire")).into_owned();
    line.split_terminator('\0').collect::<Vec<_>>().join(" ")
}
