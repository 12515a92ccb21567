//! A child that cannot outlive its test.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{wait_for, wait_until};

/// A child process, killed and reaped on drop. If the test is failing, the drop prints what it wrote.
#[derive(Debug)]
pub struct Process {
    child: Child,
    stdout: File,
    stderr: File,
}

/// How a process ended, and all that it wrote.
#[derive(Debug)]
pub struct Output {
    /// Its exit code or signal.
    pub status: ExitStatus,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Process {
    /// Starts `command` with its input from a pipe and its output captured.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let (stdout, stderr) = (capture(), capture());
        let share = |file: &File| file.try_clone().expect("a spare descriptor");
        match command.stdin(Stdio::piped()).stdout(share(&stdout)).stderr(share(&stderr)).spawn() {
            Ok(child) => Self { child, stdout, stderr },
            Err(error) => panic!("cannot start {command:?}: {error}"),
        }
    }

    /// Runs `command` to its end, with no input.
    #[track_caller]
    pub fn run(command: &mut Command) -> Output {
        Self::spawn(command).finish()
    }

    /// Its pid.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// What it has written to standard output so far.
    pub fn stdout(&self) -> String {
        contents(&self.stdout)
    }

    /// What it has written to standard error so far.
    pub fn stderr(&self) -> String {
        contents(&self.stderr)
    }

    /// Waits until its standard output contains `text`.
    #[track_caller]
    pub fn wait_for_stdout(&self, text: &str) {
        wait_until(&format!("{text:?} on standard output"), || self.stdout().contains(text));
    }

    /// Waits until its standard error contains `text`.
    #[track_caller]
    pub fn wait_for_stderr(&self, text: &str) {
        wait_until(&format!("{text:?} on standard error"), || self.stderr().contains(text));
    }

    /// Writes a line to its input.
    #[track_caller]
    pub fn send_line(&mut self, line: &str) {
        let input: &mut ChildStdin = self.child.stdin.as_mut().expect("its input is open");
        input.write_all(format!("{line}\n").as_bytes()).expect("it reads its input");
    }

    /// Sends it a signal. It must not have been reaped, since its pid could then be another's.
    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        assert_eq!(self.status(), None, "it ended before {signal}");
        kill(Pid::from_raw(self.pid() as i32), signal).expect("a child can be signalled");
    }

    /// Sends SIGSTOP, and waits until that has taken effect.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::SIGSTOP);
        wait_until("the process to stop", || self.state() == Some('T'));
    }

    /// The scheduler's letter for it: `R` running, `S` asleep, `T` stopped, `Z` ended.
    pub fn state(&self) -> Option<char> {
        let stat = std::fs::read(format!("/proc/{}/stat", self.pid())).ok()?;
        String::from_utf8_lossy(&stat).rsplit_once(") ")?.1.chars().next()
    }

    /// Sends SIGKILL, and reaps it.
    pub fn kill(&mut self) {
        // Waiting would close its input, and a child of its own might end in good order on that account.
        let input = self.child.stdin.take();
        let _ = self.child.kill();
        let _ = self.child.wait();
        self.child.stdin = input;
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("a child can be waited for")
    }

    /// Closes its input, and waits for its end.
    #[track_caller]
    pub fn finish(&mut self) -> Output {
        self.child.stdin = None;
        let status = wait_for("the process to end", || self.status());
        Output { status, stdout: self.stdout(), stderr: self.stderr() }
    }

    /// [`Self::finish`] with no deadline.
    pub(crate) fn finish_unhurried(&mut self) -> Output {
        let _ = self.child.wait();
        self.finish()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- process {} wrote:\n{}{}", self.pid(), self.stdout(), self.stderr());
        }
    }
}

/// A file, since a pipe would fill and block the child.
fn capture() -> File {
    let file = tempfile::tempfile().expect("a temporary file");
    fcntl(&file, FcntlArg::F_SETFL(OFlag::O_APPEND)).expect("a file can be appended to");
    file
}

fn contents(file: &File) -> String {
    let mut bytes = vec![0; file.metadata().map_or(0, |metadata| metadata.len() as usize)];
    let _ = file.read_exact_at(&mut bytes, 0);
    String::from_utf8_lossy(&bytes).into_owned()
}
