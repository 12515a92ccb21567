//! `acquire` and `release`, from bash and dash.

use std::process::Command;

use gme_tests::{Process, built};

use crate::support::{HOLD, Stage, assert_ended, assert_refused, on};

const SHELLS: [&str; 2] = ["bash", "dash"];

/// A script under `set -e`, with gmectl in its path and `held` to print whether L is.
fn script(stage: &Stage, shell: &str, text: &str) -> Command {
    let directory = built::gmectl().parent().unwrap();
    let start =
        format!("set -e; PATH={directory:?}:$PATH; held() {{ gmectl run -n L echo free || echo held; }}");
    let mut command = on(stage.name(), shell);
    command.args(["-c", &format!("{start}\n{text}")]);
    command
}

#[test]
fn the_hold_is_the_calling_shells_until_it_releases() {
    let ways = [
        "gmectl acquire L",
        "it=$(gmectl acquire L)",
        "it=$(gmectl acquire L 2>&1)",
        "it=$(gmectl acquire L >/dev/null && echo got)",
        "it=$(echo $(gmectl acquire L; :); :)",
        "gmectl acquire L | cat",
        "timeout 60 gmectl acquire L",
        "sh -c \"gmectl acquire --pid $$ L; :\"",
    ];
    for (shell, way) in SHELLS.into_iter().flat_map(|shell| ways.map(|way| (shell, way))) {
        let stage = Stage::new();
        let text = format!("{way}; held; gmectl release L; held; {way}; gmectl release L");
        let output = Process::run(&mut script(&stage, shell, &text));
        assert_eq!(
            (output.status.code(), &*output.stdout),
            (Some(0), "held\nfree\n"),
            "{shell} {way} {output:?}"
        );
        assert!(stage.is_free() && !stage.holder_died());
    }
}

#[test]
fn a_subshell_has_a_hold_of_its_own() {
    for shell in SHELLS {
        let stage = Stage::new();
        let text = "{ gmectl acquire L; :; } | cat; gmectl run L printenv GME_HOLDER_DIED
            (gmectl acquire L; held; gmectl release L); held
            echo $(gmectl acquire L; held; gmectl release L)
            gmectl acquire L; (gmectl release L && :) || echo refused; gmectl release L";
        assert_ended(&Process::run(&mut script(&stage, shell, text)), 0, "1\nheld\nfree\nheld\nrefused\n");
    }
}

#[test]
fn process_substitutions_take_turns() {
    let text = "turn() { gmectl acquire L; echo in; gmectl release L; }; cat <(turn) <(turn); :";
    assert_ended(&Process::run(&mut script(&Stage::new(), "bash", text)), 0, "in\nin\n");
}

#[test]
fn an_end_without_release_is_a_death_and_a_trap_prevents_it() {
    for shell in SHELLS {
        let stage = Stage::new();
        let trapped = "gmectl acquire L; trap 'gmectl release L' EXIT; false";
        assert_ended(&Process::run(&mut script(&stage, shell, trapped)), 1, "");
        assert!(stage.is_free() && !stage.holder_died());

        let mut owner =
            Process::spawn(&mut script(&stage, shell, "gmectl acquire -s L; echo got; read -r _"));
        owner.wait_for_stdout("got");
        let holder = stage.queue(1, 0).holders.remove(0);
        assert_eq!((holder.process.pid, holder.session.as_deref()), (Some(owner.pid()), Some("shared")));
        owner.kill();
        let next =
            "gmectl acquire L; gmectl release L; gmectl acquire --recover 'echo mended' L; gmectl release L";
        let output = Process::run(&mut script(&stage, shell, next));
        assert_ended(&output, 0, "mended\n");
        assert_eq!(output.stderr.matches("has died").count(), 1);
        assert!(!stage.holder_died());
    }
}

#[test]
fn misuse_is_an_error_and_changes_nothing() {
    let stage = Stage::new();
    let run = |text: &str| Process::run(&mut script(&stage, "dash", text));
    assert_refused(&run("gmectl release L; :"), 1, "does not hold");
    assert_refused(&run("gmectl acquire M; gmectl acquire -E 9 M; :"), 9, "already holds");
    assert_refused(&run("gmectl acquire -s --setup 'exit 3' N; :"), 3, "the set-up failed");
    let (holder, _) = stage.start("", HOLD);
    assert_refused(&run(&format!("gmectl release --pid {} L", holder.pid())), 1, "does not hold");
    assert_ended(&run("gmectl acquire -w 0.01 -E 7 L; :"), 7, "");
    stage.queue(1, 0);
}

#[test]
fn a_wait_ends_with_the_process_that_it_is_for() {
    let stage = Stage::new();
    let (mut holder, _) = stage.start("", HOLD);
    let mut owner = Process::spawn(&mut Command::new("cat"));
    let mut waiter = stage.enqueue(&mut stage.gmectl(&["acquire", "--pid", &owner.pid().to_string(), "L"]));
    owner.kill();
    holder.finish();
    assert_refused(&waiter.finish(), 1, "has ended");
    assert!(stage.is_free() && !stage.holder_died());
}

#[test]
fn a_pool_prints_its_items_and_is_released_by_its_prefix() {
    let stage = Stage::new();
    let text = r#"items=$(gmectl acquire --any 0-1 --count 2 L); echo $items; gmectl run -n L1 true || echo held
        gmectl release L; eval "$(gmectl acquire --any "it's" --export ITEM L)"; printenv ITEM; gmectl release L"#;
    for shell in SHELLS {
        assert_ended(&Process::run(&mut script(&stage, shell, text)), 0, "0,1\nheld\nit's\n");
    }
}

#[test]
fn the_shells_own_run_joins_its_session_or_waits_and_says_why() {
    let stage = Stage::new();
    let text = "gmectl acquire -s L; gmectl run L echo last & read -r _; gmectl run -s L echo joined
        gmectl release L; wait";
    let mut shell = Process::spawn(&mut script(&stage, "bash", text));
    shell.wait_for_stderr("unless this is in the background");
    shell.send_line("");
    assert_ended(&shell.finish(), 0, "joined\nlast\n");
}
