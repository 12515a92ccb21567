//! A run on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};

use gme_tests::{built, wait_for, wait_until};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::signal::Signal::{SIGCONT, SIGSTOP, SIGUSR1};

use crate::signals::ECHO_SIGNALS;
use crate::support::{HOLD, Stage, on, send, stat};

/// A program that leads a session on a terminal of its own.
pub struct Terminal {
    master: Option<PtyMaster>,
    leader: Child,
    received: Vec<u8>,
    pub screen: String,
}

impl Terminal {
    /// A command to which the program and its arguments are to be added.
    pub fn command(segment: &str) -> Command {
        let mut command = on(segment, "setsid");
        command.arg("--ctty").env("TERM", "xterm");
        command
    }

    pub fn start(command: &mut Command) -> Self {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let path = ptsname_r(&master).unwrap();
        let open =
            || File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&path).unwrap();
        let leader = command.stdin(open()).stdout(open()).stderr(open()).spawn().unwrap();
        Self { master: Some(master), leader, received: Vec::new(), screen: String::new() }
    }

    fn run(stage: &Stage, script: &str) -> Self {
        Self::start(Self::command(stage.name()).arg(built::gmectl()).args(["run", "L", "-c", script]))
    }

    pub fn press(&mut self, keys: &str) {
        self.master.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
    }

    fn read(&mut self) {
        // It ends with an error once there is no more for now.
        let _ = self.master.as_mut().map(|master| master.read_to_end(&mut self.received));
        self.screen = String::from_utf8_lossy(&self.received).into();
    }

    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        wait_until(&format!("{text:?} on the terminal"), || {
            self.read();
            self.screen.contains(text)
        });
    }

    pub fn pid(&self) -> u32 {
        self.leader.id()
    }

    pub fn finish(&mut self) -> ExitStatus {
        wait_for("the terminal's program to end", || {
            self.read();
            self.leader.try_wait().unwrap()
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.leader.kill();
        let _ = self.leader.wait();
        if std::thread::panicking() {
            eprintln!("--- the terminal showed:\n{}", self.screen);
        }
    }
}

#[test]
fn ctrl_c_reaches_the_command_once() {
    let stage = Stage::new();
    let mut terminal = Terminal::run(&stage, ECHO_SIGNALS);
    terminal.expect("\n");
    // With the run stopped, a second SIGINT could not merge with the first.
    let run = terminal.pid();
    send(run, SIGSTOP);
    wait_until("the run to stop", || stat(run).unwrap().0 == 'T');
    terminal.press("\x03");
    terminal.expect("INT");
    send(run, SIGCONT);
    send(run, SIGUSR1);
    terminal.expect("USR1");
    assert_eq!(terminal.screen.matches("INT").count(), 1);
    assert!(!stage.is_free());
}

#[test]
fn ctrl_c_reaches_the_command_once_though_the_run_has_not_run_since_starting_it() {
    /// Not in every C library's bindings.
    const F_SETSIG: libc::c_int = 10;
    let (stage, directory) = (Stage::new(), tempfile::tempdir().unwrap());
    let script = directory.path().join("script");
    // By another process, since a descriptor of this one could linger in a fork.
    let write = ["-c", r#"printf '#!/bin/sh\n%s' "$1" >"$0"; chmod +x "$0""#];
    assert!(Command::new("sh").args(write).arg(&script).arg(ECHO_SIGNALS).status().unwrap().success());
    let file = File::open(&script).unwrap();
    // SAFETY: these commands take a number, and touch no memory.
    let control =
        |command, argument: libc::c_int| unsafe { libc::fcntl(file.as_raw_fd(), command, argument) };

    // A lease holds the command up in `exec`, and the run in `vfork`. It stops on its way out of that.
    assert_eq!([control(F_SETSIG, libc::SIGURG), control(libc::F_SETLEASE, libc::F_WRLCK)], [0, 0]);
    let mut terminal =
        Terminal::start(Terminal::command(stage.name()).arg(built::gmectl()).args(["run", "L"]).arg(&script));
    wait_until("the command to start", || control(libc::F_GETLEASE, 0) != libc::F_WRLCK);
    let run = terminal.pid();
    send(run, SIGSTOP);
    control(libc::F_SETLEASE, libc::F_UNLCK);

    terminal.expect("\n");
    terminal.press("\x03");
    terminal.expect("INT");
    send(run, SIGCONT);
    send(run, SIGUSR1);
    terminal.expect("USR1");
    assert_eq!(terminal.screen.matches("INT").count(), 1);
}

#[test]
fn ctrl_c_reaches_a_command_that_has_left_the_job() {
    let stage = Stage::new();
    let mut terminal = Terminal::run(&stage, r#"exec setsid sh -c 'echo ready; exec sleep 100'"#);
    terminal.expect("ready");
    terminal.press("\x03");
    // As a shell's loop needs in order to stop.
    assert_eq!(terminal.finish().signal(), Some(libc::SIGINT));
    assert!(stage.is_free() && stage.holder_died());
}

#[test]
fn a_hang_up_reaches_the_command() {
    let stage = Stage::new();
    let mut terminal = Terminal::run(&stage, "echo ready; exec sleep 100");
    terminal.expect("ready");
    terminal.master = None;
    assert_eq!(terminal.finish().code(), Some(128 + libc::SIGHUP));
}

#[test]
fn ctrl_z_suspends_the_job_with_the_lock_held() {
    let stage = Stage::new();
    let mut shell = Terminal::command(stage.name());
    let mut terminal = Terminal::start(shell.args(["bash", "--norc", "+o", "history", "-i"]));
    terminal.press("$GMECTL run L -c 'echo in-$GME_LOCK; read -r line; exit $line'\n");
    terminal.expect("in-L");
    terminal.press("\x1a");
    terminal.expect("Stopped");
    assert!(!stage.is_free());
    let child = stage.queue(1, 0).holders[0].child.unwrap();
    wait_until("the command to stop", || stat(child).unwrap().0 == 'T');
    terminal.press("fg; exit $?\n");
    wait_until("the command to go on", || stat(child).unwrap().0 != 'T');
    terminal.press("42\n");
    assert_eq!(terminal.finish().code(), Some(42));
    assert!(stage.is_free() && !stage.holder_died());
}

#[test]
fn only_a_terminal_is_told_whom_it_waits_for() {
    let stage = Stage::new();
    let (mut holder, _) = stage.start("--session llama", HOLD);
    let mut piped = stage.enqueue(&mut stage.command("", ":"));
    let mut terminal = Terminal::run(&stage, "echo ran");
    terminal.expect(r#"waiting for "L", place 2 of 2 in the queue: held in session "llama" for "#);
    terminal.expect(&format!("by pid {} ({HOLD})", holder.pid()));
    holder.finish();
    terminal.expect("ran");
    assert_eq!((terminal.screen.matches("waiting").count(), &*piped.finish().stderr), (1, ""));
}
