//! `--any`. The members are `L0`, `L1` and so on.

use gme_tests::{Process, lock_status, wait_until};
use nix::sys::signal::Signal::SIGKILL;

use crate::support::{HOLD, Stage, assert_ended, assert_refused, kill_run, printed_pid, send};

fn is_held(stage: &Stage, member: &str) -> bool {
    stage.client.is_held(member).unwrap()
}

#[test]
fn the_command_is_told_which_members_it_has() {
    let stage = Stage::new();
    let mut taken = stage.client.open("L1").unwrap();
    let _held = taken.exclusive().unwrap();
    let script = "echo $GME_ITEMS $CARDS $GME_LOCK";
    assert_ended(&stage.run("--any 0-2 --count 2 --export CARDS", script), 0, "0,2 0,2 L0,L2\n");
    assert_ended(&stage.run("--any 0-2 --count 3 -n -E 9", script), 9, "");
    let unprefixed = ["run", "--any", "red, GPU-5f-1", "--count", "2", "", "-c", script];
    assert_ended(&Process::run(&mut stage.gmectl(&unprefixed)), 0, "red,GPU-5f-1 red,GPU-5f-1\n");
}

#[test]
fn a_killed_run_keeps_every_member_until_its_command_ends_and_then_marks_them() {
    let stage = Stage::new();
    let (mut run, child) = stage.start("--any 0-1 --count 2", HOLD);
    kill_run(&mut run);
    for member in ["L0", "L1"] {
        assert_eq!(lock_status(&stage.client, member).unwrap().holders[0].process.pid, Some(child));
    }
    send(child, SIGKILL);
    let recover =
        ["run", "--any", "0-2", "--count", "3", "--recover", "echo $GME_ITEMS $GME_LOCK", "L", "true"];
    let recovery = || Process::run(&mut stage.gmectl(&recover));
    assert_ended(&recovery(), 0, "0 L0\n1 L1\n");
    assert_ended(&recovery(), 0, "");
    assert_ended(&stage.run("--any 1-2 --count 2", "kill -KILL $$"), 137, "");
    assert_ended(&recovery(), 0, "1 L1\n2 L2\n");
}

#[test]
fn a_setup_runs_for_each_member_that_needs_it() {
    let stage = Stage::new();
    let setup = "echo $GME_LOCK $GME_ITEMS $CARD from $GME_PREVIOUS_SESSION";
    let run = |session, count| {
        let options = ["run", "--any", "0-1", "--count", count, "--export", "CARD", "--session", session];
        Process::run(stage.gmectl(&options).args(["--setup", setup, "L", "printenv", "CARD"]))
    };
    assert_ended(&run("a", "1"), 0, "L0 0 0 from\n0\n");
    assert_ended(&run("a", "2"), 0, "L1 1 1 from\n0,1\n");
    assert_ended(&run("b", "2"), 0, "L0 0 0 from a\nL1 1 1 from a\n0,1\n");
}

#[test]
fn a_waiter_is_told_its_place_and_who_has_the_members() {
    let stage = Stage::new();
    let (mut holder, _) = stage.start("--any 0-1 --count 2", HOLD);
    let who = format!(r#"by pid {} ({HOLD}), "L1" is held exclusively"#, holder.pid());
    assert_refused(&stage.run("--any 0-1 -n --verbose", ":"), 1, &who);
    let mut waiter = Process::spawn(&mut stage.command("--any 0-1 --verbose", "echo in"));
    waiter.wait_for_stderr(r#"waiting for 1 of "L[0-1]", place 1 of 1 in the queue: "L0" is held"#);
    holder.finish();
    assert_ended(&waiter.finish(), 0, "in\n");
}

#[test]
fn a_nested_run_joins_takes_another_member_or_fails() {
    let stage = Stage::new();
    let nest = |outer: &str, inner: &str| stage.run(outer, &format!(r#"exec "$GMECTL" run {inner} echo in"#));
    assert_refused(&nest("--any 0-1 --count 2", "L1"), 1, "already holds it exclusively");
    assert_refused(&nest("--any 0-1", "--any 0-1 --count 2 L"), 1, "would deadlock");
    assert_ended(&nest("--any 0-1", "--any 0-1 L"), 0, "in\n");
    assert_ended(&nest("--any 0 -s --limit 1", "--any 0 -s --limit 1 L"), 0, "in\n");

    let (mut stranger, _) = stage.start("--any 1", HOLD);
    let inner = Process::spawn(
        &mut stage.command("--any 0", r#"exec "$GMECTL" run --any 0-1 L -c 'echo $$; read _'"#),
    );
    wait_until("the inner run to wait", || lock_status(&stage.client, "L1").unwrap().waiters.len() == 1);
    stranger.finish();
    printed_pid(&inner);
    assert!(is_held(&stage, "L0") && is_held(&stage, "L1"));
}

/// A run that has one member, and after a line of input asks for another.
fn wanting_more(stage: &Stage, options: &str) -> Process {
    let script = format!(r#"echo $$; read -r _; "$GMECTL" run --any 0-2 {options} L echo in; exit"#);
    stage.start(&format!("--any 0-2 {options}"), &script).0
}

#[test]
fn a_nested_run_passes_an_older_request_that_waits_for_the_outer_run() {
    for (count, options, elders_options) in [(3, "", ""), (2, "", ""), (3, "", "-s"), (3, "-s --limit 1", "")]
    {
        let stage = Stage::new();
        let outer: Vec<_> = (count..4).map(|_| wanting_more(&stage, options)).collect();
        let mut elder = Process::spawn(
            &mut stage.command(&format!("--any 0-2 --count {count} {elders_options}"), "echo all"),
        );
        wait_until("the elder to keep the last member", || {
            stage
                .client
                .snapshot()
                .pools()
                .iter()
                .flat_map(|it| &it.queue)
                .any(|it| it.reserved.contains(&"L2".into()))
        });
        for mut run in outer {
            let output = run.finish();
            assert!(output.status.success() && output.stdout.ends_with("\nin\n"), "{output:?}");
        }
        assert_ended(&elder.finish(), 0, "all\n");
    }
}
