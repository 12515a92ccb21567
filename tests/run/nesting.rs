//! A run inside a run of the same lock joins it or fails. A hang shows as the harness's deadline.

use gme_tests::{Process, isolate};

use crate::support::{HOLD, Stage, assert_ended, assert_refused, printed_pid};

/// Ways to reach an inner `gmectl`, each of which cuts a trail or adds a layer.
const ROUTES: [&str; 4] = [
    r#""$GMECTL""#,
    r#"exec env -i "$GMECTL" --segment $GME_SEGMENT"#,
    r#"env -i "$GMECTL" --segment $GME_SEGMENT run other "$GMECTL""#,
    r#"orphan() { setsid --fork "$GMECTL" "$@" | cat; }; orphan"#,
];

/// Has a writer wait behind the outer run, so that an inner one that queued would never enter.
fn nest(outer: &str, inner: &str) -> gme_tests::Output {
    let stage = Stage::new();
    let (mut run, pid) = stage.start(outer, &format!("echo $$; read -r _; {inner}"));
    let mut writer = stage.enqueue(&mut stage.command("", "echo last"));
    let mut output = run.finish();
    assert_ended(&writer.finish(), 0, "last\n");
    output.stdout = output.stdout.replacen(&format!("{pid}\n"), "", 1);
    output
}

#[test]
fn the_same_session_joins_past_the_queue_and_the_limit() {
    for route in ROUTES {
        assert_ended(&nest("-s --limit 1", &format!("{route} run -s --limit 1 L echo in")), 0, "in\n");
    }
    for options in ["-n", "-w 100", "--patience 1h", "--setup false"] {
        assert_ended(&nest("-s", &format!(r#""$GMECTL" run -s {options} L echo in"#)), 0, "in\n");
    }
    assert_ended(&nest("-s", r#""$GMECTL" run -s L "$GMECTL" run -s L echo in"#), 0, "in\n");
}

#[test]
fn anything_else_fails_at_once_and_says_why() {
    for route in &ROUTES[..3] {
        assert_refused(&nest("", &format!("{route} run L echo in")), 1, "already holds it exclusively");
    }
    for (outer, inner) in [("", "-s"), ("-s", ""), ("-s", "--session other -w 100"), ("-s", "-n")] {
        assert_refused(&nest(outer, &format!(r#""$GMECTL" run {inner} -E 9 L echo in"#)), 9, "nested in pid");
    }
}

#[test]
fn a_setup_may_nest_too() {
    let stage = Stage::new();
    let run = |setup| Process::run(&mut stage.gmectl(&["run", "-s", "--setup", setup, "L", "echo", "job"]));
    assert_refused(&run(r#""$GMECTL" run L echo in"#), 1, "nested in pid");
    assert_ended(&run(r#"env -i "$GMECTL" --segment $GME_SEGMENT run -s L echo in"#), 0, "in\njob\n");
}

#[test]
fn the_outer_run_is_found_after_it_was_killed() {
    let stage = Stage::new();
    let inner = r#"env -i "$GMECTL" --segment $GME_SEGMENT run L true"#;
    let run = Process::spawn(&mut stage.command("", &format!("kill -KILL $PPID; {inner}; echo code $?")));
    run.wait_for_stdout("code 1");
    assert!(run.stderr().contains("nested in pid"));
}

#[test]
fn the_outer_run_is_found_from_another_pid_namespace() {
    let Some(unshare) = isolate::unshare(&["--pid", "--fork", "--mount-proc"]) else { return };
    let options: Vec<_> = unshare.get_args().map(|it| it.to_str().unwrap()).collect();
    let new_proc = format!("unshare {}", options.join(" "));
    let new_environment = new_proc.replace("--mount-proc", "env -i");
    for route in [new_proc, new_environment] {
        let inner = format!(r#"{route} "$GMECTL" --segment $GME_SEGMENT run -s L echo in"#);
        assert_ended(&nest("-s", &inner), 0, "in\n");
    }
}

#[test]
fn a_stale_variable_gives_no_privilege_and_causes_no_refusal() {
    let (stage, other) = (Stage::new(), Stage::new());
    let ended = stage.run("", "printf $GME_RUNS").stdout;
    // The second of these has the client number that the holder below has in its own segment.
    let foreign = [(); 2].map(|()| other.run("", "printf $GME_RUNS").stdout).join(":");
    let (mut holder, _) = stage.start("", HOLD);
    let waiters = [ended, foreign, "::nonsense".into()]
        .map(|stale| stage.enqueue(stage.command("", "echo in").env("GME_RUNS", stale)));
    holder.finish();
    waiters.into_iter().for_each(|mut waiter| assert_ended(&waiter.finish(), 0, "in\n"));
}

#[test]
fn a_parent_that_holds_through_the_library_is_waited_for() {
    let stage = Stage::new();
    let mut lock = stage.client.open("L").unwrap();
    let held = lock.exclusive().unwrap();
    let run = stage.enqueue(&mut stage.command("--verbose", HOLD));
    run.wait_for_stderr("waiting for \"L\", place 1");
    drop(held);
    assert_eq!(Some(printed_pid(&run)), stage.queue(1, 0).holders[0].child);
}
