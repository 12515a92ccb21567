//! A segment with runs on it. The lock is always `L`.

use std::path::Path;
use std::process::Command;

use gme_shm::Client;
use gme_shm::admin::Scratch;
use gme_shm::status::LockStatus;
use gme_tests::{Output, Process, built, lock_status, scratch, wait_for, wait_for_queue, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Prints its pid, and holds until it reads a line or its input ends.
pub const HOLD: &str = "echo $$; read -r _; exit 0";

/// `program` on `segment`, with no signal ignored, a plain shell, and gmectl as `$GMECTL`.
pub fn on(segment: &str, program: impl AsRef<Path>) -> Command {
    let mut command = Command::new("env");
    command.arg("--default-signal").arg(program.as_ref());
    command.env("GME_SEGMENT", segment).env("SHELL", "/bin/sh").env("GMECTL", built::gmectl());
    command.env("NO_COLOR", "1").env_remove("GME_RUNS");
    command
}

/// `gmectl run OPTIONS L -c SCRIPT`. The options are split at spaces.
pub fn run_on(segment: &str, options: &str, script: &str) -> Command {
    let mut command = on(segment, built::gmectl());
    command.arg("run").args(options.split_whitespace()).args(["L", "-c", script]);
    command
}

pub struct Stage {
    pub client: Client,
    pub segment: Scratch,
}

impl Stage {
    pub fn new() -> Self {
        let segment = scratch();
        Self { client: segment.connect().unwrap(), segment }
    }

    pub fn name(&self) -> &str {
        self.segment.name()
    }

    pub fn gmectl(&self, arguments: &[&str]) -> Command {
        let mut command = on(self.name(), built::gmectl());
        command.args(arguments);
        command
    }

    pub fn command(&self, options: &str, script: &str) -> Command {
        run_on(self.name(), options, script)
    }

    pub fn run(&self, options: &str, script: &str) -> Output {
        Process::run(&mut self.command(options, script))
    }

    /// A run whose script has printed its pid, and that pid.
    pub fn start(&self, options: &str, script: &str) -> (Process, u32) {
        let process = Process::spawn(&mut self.command(options, script));
        let pid = printed_pid(&process);
        (process, pid)
    }

    /// Starts `command`, and waits until it is among the waiters.
    pub fn enqueue(&self, command: &mut Command) -> Process {
        let process = Process::spawn(command);
        wait_until("the run to wait", || {
            lock_status(&self.client, "L")
                .is_some_and(|lock| lock.waiters.iter().any(|it| it.process.pid == Some(process.pid())))
        });
        process
    }

    pub fn queue(&self, holders: usize, waiters: usize) -> LockStatus {
        wait_for_queue(&self.client, "L", holders, waiters)
    }

    pub fn is_free(&self) -> bool {
        self.client.open("L").unwrap().try_acquire(gme_shm::Request::exclusive()).unwrap().is_some()
    }

    pub fn holder_died(&self) -> bool {
        lock_status(&self.client, "L").unwrap().holder_died
    }
}

/// The first line of its output.
pub fn printed_pid(process: &Process) -> u32 {
    wait_for("a pid", || Some(process.stdout().split_once('\n')?.0.parse().unwrap()))
}

/// For a process that one of the test's own has started, and that is known to be alive.
pub fn send(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// The scheduler's letter for a process, its name and its parent.
pub fn stat(pid: u32) -> Option<(char, String, u32)> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
    Some((rest.chars().next()?, name.into(), rest.split(' ').nth(1)?.parse().ok()?))
}

pub fn wait_for_end(pid: u32) {
    wait_until("a process to end", || stat(pid).is_none_or(|(state, ..)| state == 'Z'));
}

#[track_caller]
pub fn assert_ended(output: &Output, code: i32, stdout: &str) {
    assert_eq!((output.status.code(), output.stdout.as_str()), (Some(code), stdout), "{output:?}");
}

#[track_caller]
pub fn assert_refused(output: &Output, code: i32, cause: &str) {
    assert_ended(output, code, "");
    assert!(output.stderr.contains(cause), "{cause:?} is not in {output:?}");
}

/// The child of `run` that has this name.
pub fn helper_of(run: &Process, name: &str) -> u32 {
    let is_it = |pid: &u32| stat(*pid).is_some_and(|it| it.1 == name && it.2 == run.pid());
    wait_for(name, || {
        let entries = std::fs::read_dir("/proc").unwrap().flatten();
        entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).find(is_it)
    })
}

/// Unlike `Process::kill`, this leaves the command's input open.
pub fn kill_run(run: &mut Process) {
    run.signal(Signal::SIGKILL);
    wait_until("the run to die", || run.status().is_some());
}
