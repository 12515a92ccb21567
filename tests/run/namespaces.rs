//! A run that is the first process of a PID namespace, or whose children are in a new one.

use std::process::Command;

use gme_tests::{Process, built, isolate, wait_for, wait_until};
use nix::sys::signal::Signal::SIGTERM;

use crate::support::{HOLD, Stage, assert_ended, kill_run, on, printed_pid, send, stat};

/// Succeeds once an orphan of its own has been reaped.
const AWAIT_REAPING: &str = "it=$(true & echo $!); while kill -0 $it 2>/dev/null; do sleep 0.01; done";

fn unshared(stage: &Stage, options: &[&str], arguments: &[&str]) -> Option<Command> {
    let mut command = on(stage.name(), "unshare");
    command.args(isolate::unshare(options)?.get_args()).arg(built::gmectl()).arg("run").args(arguments);
    Some(command)
}

#[test]
fn the_setup_and_the_command_run_and_their_orphans_are_reaped() {
    for options in [&["--pid"][..], &["--pid", "--fork"], &["--pid", "--fork", "--mount-proc"]] {
        let stage = Stage::new();
        let script = format!("{AWAIT_REAPING}; exit 3");
        let Some(mut run) = unshared(&stage, options, &["-s", "--setup", "echo ready", "L", "-c", &script])
        else {
            return;
        };
        assert_ended(&Process::run(&mut run), 3, "ready\n");
        assert!(stage.is_free() && !stage.holder_died());
    }
}

#[test]
fn a_command_in_a_new_namespace_keeps_the_lock_of_a_killed_run() {
    let stage = Stage::new();
    let Some(mut command) = unshared(&stage, &["--pid"], &["L", "-c", HOLD]) else { return };
    let mut run = Process::spawn(&mut command);
    printed_pid(&run);
    let child = stage.queue(1, 0).holders[0].child.unwrap();
    assert_eq!(stat(child).unwrap().2, run.pid());
    kill_run(&mut run);
    assert!(!stage.is_free());
    run.finish();
    wait_until("the lock to be free", || stage.is_free());
}

#[test]
fn the_new_namespace_has_ended_when_the_lock_is_free() {
    let stage = Stage::new();
    let step = "sh -c 'read -r pid _ </proc/self/stat; echo $pid; read -r _'; :";
    let Some(mut command) = unshared(&stage, &["--pid"], &["L", "-c", step]) else { return };
    let mut run = Process::spawn(&mut command);
    let step = printed_pid(&run);
    send(run.pid(), SIGTERM);
    wait_until("the lock to be free", || stage.is_free());
    assert_eq!(stat(step), None);
    assert_eq!(wait_for("the run to end", || run.status()).code(), Some(143));
}
