//! Spellings, exit codes and the command's environment.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use gme_tests::{Process, SegmentName, built};

use crate::support::{HOLD, Stage, assert_ended, assert_refused, on, run_on};

#[test]
fn the_exit_code_is_the_commands() {
    let stage = Stage::new();
    assert_ended(&stage.run("", "echo out"), 0, "out\n");
    assert_ended(&stage.run("", "exit 255"), 255, "");
    assert_ended(&stage.run("", "kill -PIPE $$"), 141, "");
    assert!(!stage.holder_died());
    assert_ended(&stage.run("", "kill -TERM $$"), 143, "");
    assert!(stage.holder_died());
}

#[test]
fn what_follows_the_program_belongs_to_it() {
    let stage = Stage::new();
    for (line, expected) in [
        ("L echo a -c --segment --help -- b", "a -c --segment --help -- b\n"),
        ("L -- echo a", "a\n"),
        ("L --session a -- printenv GME_SESSION", "a\n"),
        ("L --command echo", "\n"),
        ("-- -L printenv GME_LOCK", "-L\n"),
        ("-- -L -- printenv GME_LOCK", "-L\n"),
        ("-- -L -c echo", "\n"),
    ] {
        assert_ended(&Process::run(stage.gmectl(&["run"]).args(line.split(' '))), 0, expected);
    }
    let bytes = OsStr::from_bytes(b"\xff");
    let mut command = stage.gmectl(&["run", "L", "sh", "-c", r#"printf "$0$ODD" | od -An -tx1"#]);
    assert_ended(&Process::run(command.arg(bytes).env("ODD", bytes)), 0, " ff ff\n");
}

#[test]
fn conflicts_are_spelled_as_for_flock() {
    let stage = Stage::new();
    let _holder = stage.start("-s", HOLD);
    for options in ["-n", "-xn", "-e --nb", "--exclusive --nonblock", "-w 0", "--wait 0.01", "--timeout=10ms"]
    {
        let output = stage.run(options, "echo ran");
        assert_ended(&output, 1, "");
        assert_eq!(output.stderr, "", "{options}");
    }
    assert_ended(&stage.run("-n -E 0 --session other", "echo ran"), 0, "");
    assert_refused(&stage.run("-n --conflict-exit-code 9 --verbose", "echo ran"), 9, "failed to get lock");
    assert_refused(&stage.run("-w .01 --verbose", "echo ran"), 1, "timeout while waiting");
    let holder = r#""L": held in session "shared" for "#;
    assert!(stage.run("-n --verbose", ":").stderr.contains(holder));
    for options in ["-sn", "--shared -w 1000y", "--session shared"] {
        assert_ended(&stage.run(options, "echo $GME_SESSION"), 0, "shared\n");
    }
    assert!(stage.run("-s --verbose", ":").stderr.contains("getting lock took"));
    stage.queue(1, 0);
}

#[test]
fn wrong_usage_is_named_before_the_segment_is_looked_for() {
    let (missing, long) = (SegmentName::unique(), "x".repeat(256));
    for (arguments, cause) in [
        (&["run"][..], "<LOCK>"),
        (&["run", "L"], "needs a COMMAND"),
        (&["run", "L", "--"], "needs a COMMAND"),
        (&["run", "L", "-c", "true", "more"], "cannot be used with"),
        (&["run", "--bogus", "L", "true"], "--bogus"),
        (&["run", "", "true"], "lock name is empty"),
        (&["run", &long, "true"], "longer than 255"),
        (&["run", "--session", "a\nb", "L", "true"], "control character"),
        (&["run", "--session", "a", "-x", "L", "true"], "cannot be used with"),
        (&["run", "-w", "-1", "L", "true"], "negative"),
        (&["run", "--patience", "soon", "L", "true"], "500ms"),
        (&["run", "-E", "256", "L", "true"], "0..=255"),
        (&["run", "--limit", "0", "L", "true"], "from 1"),
        (&["set", "L", "--batch", "-5s"], "negative"),
        (&["set", "L", "--batch", "99999999999h"], "584 years"),
        (&["run", "--patience", "1000y", "L", "true"], "584 years"),
        (&["run", "--any", "", "L", "true"], "empty"),
        (&["run", "--any", "3-0", "L", "true"], "backwards"),
        (&["run", "--any", "0-2,1", "L", "true"], "repeated"),
        (&["run", "--any", "0-1", "--count", "3", "L", "true"], "2"),
        (&["run", "--any", "0-99999", "L", "true"], "512"),
        (&["run", "--count", "2", "L", "true"], "--any"),
        (&["run", "--any", "0", "--export", "A=b", "L", "true"], "variable's name"),
        (&["acquire", "--pid", "0", "L"], "--pid"),
        (&["acquire", "--pid", "2147483647", "L"], "no process"),
        (&["acquire", "L", "true"], "unexpected"),
        (&["set", "", "--batch", "5s"], "lock name is empty"),
    ] {
        assert_refused(&Process::run(on(missing.name(), built::gmectl()).args(arguments)), 64, cause);
    }
    assert_refused(&Process::run(&mut run_on(missing.name(), "", "echo ran")), 66, "does not exist");
}

#[test]
fn an_error_never_repeats_an_escape_character() {
    let missing = SegmentName::unique();
    for word in ["\x1b]0;x\x07", "\x1b", "\u{9b}2J", "a\rb", "a\nb"] {
        let flag = format!("--{word}");
        let lines: [&[&str]; 6] = [
            &["run", "-w", word, "L", "true"],
            &["run", "-E", word, "L", "true"],
            &["run", &flag, "L", "true"],
            &["set", "L", "--open-sessions", word],
            &["--segment", word, "run", "L", "true"],
            &[word],
        ];
        for line in lines {
            let mut command = on(missing.name(), built::gmectl());
            let said = Process::run(command.args(line).env_remove("NO_COLOR")).stderr;
            assert!(
                !said.contains(word) && !said.contains(|it: char| it.is_control() && it != '\n'),
                "{said:?}"
            );
            assert!(said.contains('\\') || said.contains("control"), "{said:?}");
        }
    }
}

#[test]
fn an_option_that_would_do_nothing_is_warned_of() {
    let stage = Stage::new();
    assert_refused(&stage.run("--limit 4", ":"), 0, "add --shared or --session NAME");
    assert_refused(&stage.run("--any 0-1 --patience 1", ":"), 0, "--patience does nothing");
    assert_eq!(stage.run("-s --limit 4", ":").stderr, "");
}

#[test]
fn a_line_needs_no_login_shell() {
    let stage = Stage::new();
    let run =
        |shell: &str, words: &[&str]| Process::run(stage.gmectl(&["run"]).args(words).env("SHELL", shell));
    for (shell, session) in
        ["/usr/sbin/nologin", "/bin/false", "/no/such/sh", "/bin/sync", ""].iter().zip(1..)
    {
        let words = ["--session", &session.to_string(), "--setup", "echo ready", "L", "true"];
        assert_ended(&run(shell, &words), 0, "ready\n");
    }
    assert_ended(&run("/sbin/nologin", &["L", "-c", "echo ran"]), 0, "ran\n");
    assert_ended(&run("/bin/bash", &["-s", "--setup", "echo $BASH", "L", "true"]), 0, "/bin/bash\n");
}

#[test]
fn a_command_that_cannot_start_leaves_the_lock_as_it_was() {
    let stage = Stage::new();
    assert_refused(&Process::run(&mut stage.gmectl(&["run", "L", "/no/such"])), 69, "No such file");
    assert_refused(&Process::run(&mut stage.gmectl(&["run", "L", "/dev/null"])), 69, "Permission denied");
    assert!(stage.is_free() && !stage.holder_died());
}

#[test]
fn a_script_needs_no_interpreter_line_however_many_its_arguments() {
    let (stage, directory) = (Stage::new(), tempfile::tempdir().unwrap());
    let script = directory.path().join("count");
    // Written by another process, since a fork in another test could keep it open for writing.
    assert_ended(&stage.run("", &format!("echo 'echo $#' > {script:?}")), 0, "");
    std::fs::set_permissions(&script, PermissionsExt::from_mode(0o700)).unwrap();
    assert_ended(
        &Process::run(stage.gmectl(&["run", "L"]).arg(script).args(std::iter::repeat_n("a", 20_000))),
        0,
        "20000\n",
    );
}

#[test]
fn a_full_segment_is_71() {
    let stage = Stage::new();
    let _handles: Vec<_> = std::iter::from_fn(|| stage.client.open("L").ok()).collect();
    assert_refused(&stage.run("", "echo ran"), 71, "--seats");
}

#[test]
fn the_segment_may_be_named_on_either_side_and_reaches_the_command() {
    let stage = Stage::new();
    for words in [["--segment", stage.name(), "run"], ["run", "--segment", stage.name()]] {
        let output =
            Process::run(on("other", built::gmectl()).args(words).args(["L", "printenv", "GME_SEGMENT"]));
        assert_ended(&output, 0, &format!("{}\n", stage.name()));
    }
}

#[test]
fn stale_variables_do_not_reach_the_command() {
    let stage = Stage::new();
    let script = "echo $GME_LOCK,$GME_SESSION,${GME_HOLDER_DIED-unset},${GME_PREVIOUS_SESSION-unset}";
    let stale =
        ["GME_LOCK", "GME_SESSION", "GME_HOLDER_DIED", "GME_PREVIOUS_SESSION"].map(|name| (name, "1"));
    assert_ended(&Process::run(stage.command("", script).envs(stale)), 0, "L,,unset,unset\n");
}

#[test]
fn only_a_success_that_was_told_of_a_death_clears_the_mark() {
    let stage = Stage::new();
    let (mut unaware, _) = stage.start("-s", HOLD);
    assert_ended(&stage.run("-s", "kill -KILL $$"), 137, "");
    assert!(unaware.finish().status.success());
    assert_ended(&stage.run("", "echo $GME_HOLDER_DIED; exit 1"), 1, "1\n");
    for reader in ["-s", "--session shared"] {
        assert_ended(&stage.run(reader, "echo $GME_HOLDER_DIED"), 0, "1\n");
    }
    assert_ended(&stage.run("", "echo $GME_HOLDER_DIED"), 0, "1\n");
    assert_ended(&stage.run("", "echo $GME_HOLDER_DIED"), 0, "\n");
}

#[test]
fn a_snapshot_shows_the_run_its_command_and_its_child() {
    let stage = Stage::new();
    let (holder, child) = stage.start("", HOLD);
    let _waiter = stage.enqueue(&mut stage.gmectl(&["run", "L", "echo", "later"]));
    let lock = stage.queue(1, 1);
    let (first, second) = (&lock.holders[0], &lock.waiters[0]);
    assert_eq!(
        (first.process.pid, &*first.process.command, first.child),
        (Some(holder.pid()), HOLD, Some(child))
    );
    assert_eq!((&*second.process.command, second.child), ("echo later", None));
}
