//! The lock lasts exactly as long as the command.

use std::process::Command;

use gme_tests::{Process, seccomp, wait_for, wait_until};
use nix::sys::signal::Signal::SIGKILL;

use crate::support::{HOLD, Stage, assert_ended, helper_of, kill_run, printed_pid, send, stat, wait_for_end};

/// Leaves behind a process that lasts until the input ends, and says so when it has gone.
const LEAVE_BEHIND: &str = "exec 9<&0; (read -r _ <&9; echo gone) &";

fn kill_helper(run: &Process, name: &str) {
    let helper = helper_of(run, name);
    send(helper, SIGKILL);
    wait_for_end(helper);
}

/// A helper that has never seen the command alive waits for its background jobs too. It looks between naps.
fn wait_until_seen(command: u32, helper: u32) {
    let naps = || -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{helper}/status")).expect("the helper lives");
        status
            .lines()
            .find_map(|it| it.strip_prefix("voluntary_ctxt_switches:")?.trim().parse().ok())
            .unwrap()
    };
    wait_until("the command to sleep", || stat(command).is_some_and(|(state, ..)| state == 'S'));
    let before = naps();
    wait_until("the helper to look at the command", || naps() >= before + 5);
}

/// The keeper alone holds the lock here.
fn outlives_its_run(stage: &Stage, command: &mut Command) {
    let mut run = Process::spawn(command);
    let (child, keeper) = (printed_pid(&run), helper_of(&run, "gme-keeper"));
    kill_helper(&run, "gme-sentinel");
    kill_run(&mut run);
    wait_until("the keeper to close its descriptors and sleep", || {
        let open = std::fs::read_dir(format!("/proc/{keeper}/fd")).expect("the keeper lives").count();
        open <= 1 && stat(keeper).is_some_and(|(state, ..)| state == 'S')
    });
    wait_until_seen(child, keeper);
    assert!(!stage.is_free());
    let mut next = stage.enqueue(&mut stage.command("", "echo $GME_HOLDER_DIED"));
    send(child, SIGKILL);
    assert_ended(&next.finish(), 0, "1\n");
    wait_for_end(keeper);
}

#[test]
fn it_outlives_a_killed_run() {
    let stage = Stage::new();
    outlives_its_run(&stage, &mut stage.command("--close", &format!("{LEAVE_BEHIND} {HOLD}")));
}

#[test]
fn it_outlives_a_run_killed_during_the_setup() {
    let stage = Stage::new();
    outlives_its_run(&stage, &mut stage.gmectl(&["run", "-s", "--close", "--setup", HOLD, "L", "true"]));
}

#[test]
fn it_outlives_a_killed_run_on_an_old_kernel() {
    let stage = Stage::new();
    let mut command = stage.command("--close", HOLD);
    for call in [libc::SYS_pidfd_open, libc::SYS_close_range] {
        seccomp::filter(&mut command, call, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32);
    }
    outlives_its_run(&stage, &mut command);
}

#[test]
fn it_outlives_the_keeper_too_but_passes_to_no_background_process() {
    let stage = Stage::new();
    let (mut run, child) = stage.start("", &format!("{LEAVE_BEHIND} exec sh -c '{HOLD}'"));
    let sentinel = helper_of(&run, "gme-sentinel");
    kill_helper(&run, "gme-keeper");
    kill_run(&mut run);
    wait_until_seen(child, sentinel);
    assert!(!stage.is_free());
    send(child, SIGKILL);
    wait_until("the lock to be free", || stage.is_free());
    assert!(!run.stdout().contains("gone"));
}

#[test]
fn it_ends_with_the_command_and_leaves_no_keeper() {
    let stage = Stage::new();
    let (mut run, child) = stage.start("", &format!("trap 'exit 0' USR1; {LEAVE_BEHIND} echo $$; wait"));
    let helpers = ["gme-keeper", "gme-sentinel"].map(|name| helper_of(&run, name));
    send(child, nix::sys::signal::Signal::SIGUSR1);
    assert!(wait_for("the run to end", || run.status()).success());
    assert!(stage.is_free() && !stage.holder_died());
    assert!(!run.stdout().contains("gone"));
    assert_eq!(helpers.map(stat), [None, None]);
}

#[test]
fn the_command_is_killed_with_the_last_process_that_keeps_its_lock() {
    let stage = Stage::new();
    let (mut run, child) = stage.start("", HOLD);
    ["gme-keeper", "gme-sentinel"].into_iter().for_each(|name| kill_helper(&run, name));
    assert!(!stage.is_free() && stat(child).is_some_and(|it| it.0 != 'Z'));
    kill_run(&mut run);
    wait_for_end(child);
    wait_until("the lock to be free", || stage.is_free());
}

#[test]
fn the_command_gets_no_descriptor_of_the_segment() {
    let stage = Stage::new();
    let script =
        r"find /proc/$$/fd -lname '/dev/shm*' -printf '%l\n' -o -name 40 -printf '%Y\n' 2>/dev/null; :";
    assert_ended(&stage.run("", script), 0, "p\n");
    assert_ended(&stage.run("-o", script), 0, "");
}

/// Each command kills its run as its first act, and with the keeper's help is still alone afterwards.
#[test]
fn a_run_killed_as_its_command_starts_lets_nobody_in() {
    let (stage, directory) = (Stage::new(), tempfile::tempdir().unwrap());
    let script = r#"kill -KILL $PPID; mkdir inside && ! "$GMECTL" run -n L true && rmdir inside; echo $?"#;
    let start = |_| Process::spawn(stage.command("--close", script).current_dir(&directory));
    for run in (0..8).map(start).collect::<Vec<_>>() {
        run.wait_for_stdout("\n");
        assert_eq!(run.stdout(), "0\n");
    }
}
