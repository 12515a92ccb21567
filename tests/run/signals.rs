//! Signals that a process sends.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use gme_tests::{Process, built, wait_for, wait_until};
use nix::sys::signal::Signal::{SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH};

use crate::support::{HOLD, Stage, assert_ended, helper_of, on, printed_pid, send, stat};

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

/// How often the command of a run, in a group of its own, gets the SIGHUP that `sender` sends. That is given the pids
/// of the run, its keeper, its sentinel and the command.
fn hang_ups(command: &mut Command, sender: impl Fn([u32; 4])) -> usize {
    let mut run = Process::spawn(command.process_group(0));
    let child = printed_pid(&run);
    let pids = [run.pid(), helper_of(&run, "gme-keeper"), helper_of(&run, "gme-sentinel"), child];
    // With the run stopped, a second SIGHUP could not merge with the first.
    run.stop();
    sender(pids);
    wait_until("the command to take its signal", || {
        std::fs::read_to_string(format!("/proc/{child}/status"))
            .unwrap()
            .contains("ShdPnd:\t0000000000000000")
    });
    send(child, SIGUSR1);
    run.wait_for_stdout("USR1");
    run.signal(SIGCONT);
    run.signal(SIGUSR2);
    run.wait_for_stdout("USR2");
    run.stdout().matches("HUP").count()
}

fn to_the_group([run, ..]: [u32; 4]) {
    nix::sys::signal::killpg(nix::unistd::Pid::from_raw(run as i32), SIGHUP).unwrap();
}

#[test]
fn one_for_the_group_or_for_each_process_reaches_the_command_once() {
    let stage = Stage::new();
    let setup = ["run", "--session", "a", "--setup", ECHO_SIGNALS, "setting-up", "true"];
    assert_eq!(hang_ups(&mut stage.gmectl(&setup), to_the_group), 1);
    let command = || stage.command("-s", ECHO_SIGNALS);
    assert_eq!(hang_ups(&mut command(), to_the_group), 1);
    assert_eq!(hang_ups(&mut command(), |all| all.into_iter().for_each(|pid| send(pid, SIGHUP))), 1);
    let mut apart = stage.gmectl(&["run", "apart", "setsid", "sh", "-c", ECHO_SIGNALS]);
    assert_eq!(hang_ups(&mut apart, to_the_group), 1);
}

#[test]
fn one_for_all_that_have_the_runs_command_line_is_passed_on() {
    let stage = Stage::new();
    let line = |pid: u32| std::fs::read(format!("/proc/{pid}/cmdline")).unwrap();
    let by_line = |all: [u32; 4]| {
        wait_until("the sentinel's own line", || line(all[2]).starts_with(b"gme-sentinel\0\0"));
        all.into_iter().filter(|&pid| line(pid) == line(all[0])).for_each(|pid| send(pid, SIGHUP));
        assert_eq!(stat(all[0]).unwrap().0, 'T');
    };
    assert_eq!(hang_ups(&mut stage.command("", ECHO_SIGNALS), by_line), 1);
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
