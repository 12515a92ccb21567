//! Signals that a process sends.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use gme_tests::{Process, built, wait_for};
use nix::sys::signal::Signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH};

use crate::support::{HOLD, Stage, assert_ended, on, printed_pid};

/// Prints its pid, then the name of each signal that it gets, and exits with 7 on SIGTERM. It polls, since a shell
/// may sleep through a signal that comes just before a `read`.
pub const ECHO_SIGNALS: &str = r#"ulimit -c 0; for s in HUP INT QUIT USR1 USR2 WINCH; do trap "echo $s" $s; done
trap 'exit 7' TERM; echo $$; while kill -0 $PPID; do sleep 0.02; done"#;

#[test]
fn they_are_forwarded_and_the_lock_is_kept() {
    let stage = Stage::new();
    let (mut run, _) = stage.start("", ECHO_SIGNALS);
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGWINCH] {
        run.signal(signal);
        run.wait_for_stdout(&signal.as_str()[3..]);
    }
    assert!(!stage.is_free());
    run.signal(SIGTERM);
    assert_eq!(run.finish().status.code(), Some(7));
    assert!(!stage.holder_died());
}

#[test]
fn a_command_that_dies_of_one_is_a_dead_holder() {
    let stage = Stage::new();
    let (mut run, _) = stage.start("", "echo $$; exec cat");
    run.signal(SIGINT);
    assert_eq!(wait_for("the run to end", || run.status()).code(), Some(130));
    assert!(stage.is_free() && stage.holder_died());
}

#[test]
fn one_that_comes_while_waiting_withdraws_the_request() {
    let stage = Stage::new();
    let _holder = stage.start("-s", HOLD);
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        let mut waiter = stage.enqueue(&mut stage.command("", "echo ran"));
        let mut behind = stage.enqueue(&mut stage.command("-s", "echo ran"));
        waiter.signal(signal);
        let output = waiter.finish();
        assert_eq!((output.status.signal(), &*output.stdout), (Some(signal as i32), ""));
        assert_ended(&behind.finish(), 0, "ran\n");
    }
    assert_eq!(stage.queue(1, 0).counters.deaths, 0);
}

#[test]
fn one_that_is_ignored_does_not_end_a_wait() {
    let stage = Stage::new();
    let (mut holder, _) = stage.start("", HOLD);
    let mut waiter = stage.enqueue(on(stage.name(), "nohup").arg(built::gmectl()).args(["run", "L", "echo"]));
    waiter.signal(SIGHUP);
    holder.finish();
    assert_ended(&waiter.finish(), 0, "\n");
}

#[test]
fn one_that_ends_the_setup_keeps_the_command_from_starting() {
    let stage = Stage::new();
    let setup = ECHO_SIGNALS.replace("exit 7", "exit 0");
    let mut run = Process::spawn(&mut stage.gmectl(&["run", "-s", "--setup", &setup, "L", "echo", "ran"]));
    printed_pid(&run);
    run.signal(SIGTERM);
    let output = run.finish();
    assert_eq!((output.status.signal(), output.stdout.contains("ran")), (Some(SIGTERM as i32), false));
    assert!(stage.queue(0, 0).unprepared);
}

#[test]
fn the_command_inherits_what_it_would_without_the_run() {
    let stage = Stage::new();
    let report = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"];
    for option in ["--default-signal", "--ignore-signal=PIPE,CHLD,INT", "--block-signal=TERM,CHLD,PIPE,TSTP"]
    {
        let start = || -> Command {
            let mut command = on(stage.name(), "env");
            command.arg(option);
            command
        };
        let expected = Process::run(start().args(report)).stdout;
        assert_eq!(expected.lines().count(), 2);
        assert_ended(
            &Process::run(start().arg(built::gmectl()).args(["run", "L"]).args(report)),
            0,
            &expected,
        );

        let (mut holder, _) = stage.start("", HOLD);
        let mut waiter =
            stage.enqueue(start().arg(built::gmectl()).args(["run", "--verbose", "L"]).args(report));
        // By then it has handlers of its own.
        waiter.wait_for_stderr("waiting for");
        holder.finish();
        assert_ended(&waiter.finish(), 0, &expected);
    }
}
