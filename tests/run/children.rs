//! What becomes of the lock when a command ends before its children.

use std::os::unix::process::CommandExt;

use gme_tests::{Ask, Order, Process, Puppet, wait_for, wait_until};
use nix::sys::signal::Signal::{SIGALRM, SIGHUP, SIGKILL, SIGSTOP, SIGTERM};
use nix::sys::signal::killpg;
use nix::unistd::Pid;

use crate::support::{HOLD, Stage, helper_of, kill_run, on, printed_pid, send, stat, wait_for_end};

/// Ways for a script to wait for `$STEP`.
const WAITS: [&str; 7] = [
    r#"sh -c "$STEP"; :"#,
    r#"sh -c "$STEP" | cat; :"#,
    r#"setsid sh -c "$STEP"; :"#,
    r#"exec 9<&0; sh -c "$STEP" <&9 & wait"#,
    r#"exec 9<&0; trap 'exit 0' TERM; sh -c "$STEP" <&9 & wait"#,
    r#"exec 8>&1; it=$(sh -c "$STEP" >&8; :)"#,
    r#"env -i STEP="$STEP" sh -c 'sh -c "$STEP"; :'; :"#,
];

/// A run in a group of its own, and the pids of its command and of the step, which lasts until the input ends.
fn start(stage: &Stage, options: &[&str], step: &str) -> (Process, u32, u32) {
    let run = Process::spawn(stage.gmectl(&["run"]).args(options).env("STEP", step).process_group(0));
    let step = printed_pid(&run);
    (run, stage.queue(1, 0).holders[0].child.unwrap(), step)
}

/// Waits until the hold names a live process other than `command`, and sees that it ends with the step.
#[track_caller]
fn assert_kept_for_the_step(stage: &Stage, run: &mut Process, command: u32) {
    wait_until("the hold to name a survivor", || {
        assert!(!stage.is_free());
        let named = stage.queue(1, 0).holders[0].child.filter(|&pid| pid != command);
        named.and_then(stat).is_some_and(|it| it.0 != 'Z')
    });
    assert!(!stage.is_free());
    run.finish();
    wait_until("the lock to be free", || stage.is_free());
}

#[test]
fn the_children_of_a_terminated_command_keep_the_lock() {
    for script in WAITS {
        let stage = Stage::new();
        let (mut run, command, _) = start(&stage, &["L", "-c", script], HOLD);
        run.signal(SIGTERM);
        assert_kept_for_the_step(&stage, &mut run, command);
    }
}

#[test]
fn so_do_those_of_a_killed_command_or_setup() {
    for options in [&["L", "-c", WAITS[2]][..], &["-s", "--setup", WAITS[0], "L", "true"]] {
        let stage = Stage::new();
        let (mut run, command, _) = start(&stage, options, HOLD);
        send(command, SIGKILL);
        assert_kept_for_the_step(&stage, &mut run, command);
        assert!(run.finish().status.code() == Some(137) && stage.holder_died());
    }
}

#[test]
fn so_does_a_grandchild_that_survives_a_signal_to_the_group() {
    let stage = Stage::new();
    let (mut run, command, _) = start(&stage, &["L", "-c", WAITS[6]], &format!("trap '' TERM; {HOLD}"));
    killpg(Pid::from_raw(run.pid() as i32), SIGTERM).unwrap();
    assert_kept_for_the_step(&stage, &mut run, command);
}

#[test]
fn so_does_the_child_of_a_script_whose_death_a_shell_reports() {
    let stage = Stage::new();
    let (mut run, command, step) = start(&stage, &["L", "-c", r#"sh -c 'sh -c "$STEP"; :'; exit"#], HOLD);
    send(stat(step).unwrap().2, SIGKILL);
    assert_kept_for_the_step(&stage, &mut run, command);
}

#[test]
fn they_keep_it_when_the_run_is_killed_too() {
    let stage = Stage::new();
    let (mut run, command, _) = start(&stage, &["L", "-c", WAITS[2]], HOLD);
    killpg(Pid::from_raw(run.pid() as i32), SIGKILL).unwrap();
    assert_kept_for_the_step(&stage, &mut run, command);

    let (mut run, command, _) = start(&stage, &["L", "-c", WAITS[0]], HOLD);
    send(helper_of(&run, "gme-keeper"), SIGKILL);
    kill_run(&mut run);
    send(command, SIGTERM);
    assert_kept_for_the_step(&stage, &mut run, command);
}

#[test]
fn the_run_says_whom_it_waits_for_and_passes_a_second_signal_to_them() {
    let stage = Stage::new();
    let (mut run, _, step) = start(&stage, &["L", "-c", WAITS[0]], HOLD);
    run.signal(SIGTERM);
    run.wait_for_stderr(&format!("until its children have ended too: pid {step}\n"));
    run.signal(SIGTERM);
    assert_eq!(wait_for("the run to end", || run.status()).code(), Some(143));
    assert_eq!(stat(step), None);
}

#[test]
fn a_daemon_or_a_child_from_before_the_run_keeps_nothing() {
    let stage = Stage::new();
    let script = r#"exec 9<&0; cat <&9 & exec "$GMECTL" run -s --setup '(cat <&9 &)' L -c "(cat <&9 &); $0""#;
    let mut run = Process::spawn(on(stage.name(), "sh").args(["-c", script, HOLD]));
    printed_pid(&run);
    run.signal(SIGTERM);
    assert_eq!(wait_for("the run to end", || run.status()).code(), Some(143));
    assert!(stage.is_free());
}

#[test]
fn orphans_are_reaped_while_the_command_runs() {
    let stage = Stage::new();
    let (_run, orphan) = stage.start("", "(true & echo $!); read -r _");
    wait_until("the orphan to be reaped", || stat(orphan).is_none());
}

#[test]
fn a_descendant_that_waits_for_the_lock_is_reported_and_ends_with_the_job() {
    let stage = Stage::new();
    let puppet = format!("{:?}; :", Puppet::program());
    let mut run = Process::spawn(&mut stage.command("", &puppet));
    for order in [Order::Open("L".into()), Order::Acquire(Ask::exclusive())] {
        run.send_line(&serde_json::to_string(&order).unwrap());
    }
    let waiter = stage.queue(1, 1).waiters[0].process.own_pid;
    run.wait_for_stderr(&format!("pid {waiter} ("));
    assert!(run.stderr().contains(r#"is waiting for "L", but was started by this run"#));
    run.signal(SIGTERM);
    assert_eq!(wait_for("the run to end", || run.status()).code(), Some(143));
    wait_for_end(waiter);
}

#[test]
fn a_background_job_keeps_the_lock_when_its_shell_is_killed_with_the_run() {
    let stage = Stage::new();
    let (mut run, command, _) = start(&stage, &["L", "-c", WAITS[3]], HOLD);
    // Stopped, the run cannot see the shell end, and the helpers wake only when it is gone.
    run.signal(SIGSTOP);
    wait_until("the run to stop", || stat(run.pid()).is_some_and(|it| it.0 == 'T'));
    send(command, SIGKILL);
    wait_for_end(command);
    kill_run(&mut run);
    assert_kept_for_the_step(&stage, &mut run, command);
}

#[test]
fn a_child_that_outlives_a_timeout_keeps_the_lock() {
    let stage = Stage::new();
    let options = ["L", "timeout", "1000", "sh", "-c", WAITS[0]];
    let (mut run, command, _) = start(&stage, &options, &format!("trap '' TERM; {HOLD}"));
    // That is how its timer tells it.
    send(command, SIGALRM);
    assert_kept_for_the_step(&stage, &mut run, command);
    assert_eq!(run.finish().status.code(), Some(124));
}

#[test]
fn a_command_that_is_slow_to_obey_a_signal_leaves_the_lock_to_its_children() {
    let stage = Stage::new();
    let script = r#"exec 9<&0; trap 'sleep 1; exit 0' TERM; sh -c "$STEP" <&9 & wait"#;
    let (mut run, command, _) = start(&stage, &["L", "-c", script], HOLD);
    run.signal(SIGTERM);
    assert_kept_for_the_step(&stage, &mut run, command);
}

#[test]
fn a_daemon_started_after_a_signal_that_the_command_survived_keeps_nothing() {
    let stage = Stage::new();
    let script = "exec 9<&0; trap got=1 HUP; echo $$; until [ $got ]; do sleep 0.05; done
        sleep 1; setsid cat <&9 & exit 0";
    let (mut run, _) = stage.start("", script);
    run.signal(SIGHUP);
    assert!(wait_for("the run to end", || run.status()).success());
    assert!(stage.is_free());
}
