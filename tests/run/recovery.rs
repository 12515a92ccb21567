//! `--recover` and `clear`.

use gme_tests::Process;
use nix::sys::signal::Signal::SIGKILL;

use crate::support::{HOLD, Stage, assert_ended, assert_refused, printed_pid, send};

#[test]
fn it_runs_only_after_a_death_and_before_the_setup() {
    let stage = Stage::new();
    let options = ["run", "-s", "--recover", "echo mend $GME_LOCK $GME_HOLDER_DIED", "--setup", "echo load"];
    let run = || Process::run(stage.gmectl(&options).args(["L", "-c", "echo job $GME_HOLDER_DIED"]));
    assert_ended(&run(), 0, "load\njob\n");
    assert_ended(&stage.run("-s", "kill -KILL $$"), 137, "");
    assert_ended(&run(), 0, "mend L 1\nload\njob\n");
    assert_ended(&run(), 0, "job\n");
}

#[test]
fn one_member_recovers_alone_and_the_next_tries_if_it_fails_or_dies() {
    let stage = Stage::new();
    let (mut survivor, _) = stage.start("-s", HOLD);
    assert_ended(&stage.run("-s", "kill -KILL $$"), 137, "");
    let member =
        || stage.gmectl(&["run", "-s", "--recover", "echo $$; read -r it; exit $it", "L", "echo", "job"]);
    let mut failing = stage.enqueue(&mut member());
    assert_eq!(failing.stdout(), "");
    survivor.finish();
    printed_pid(&failing);
    let mut dying = stage.enqueue(&mut member());
    failing.send_line("5");
    let mut output = failing.finish();
    output.stdout.retain(char::is_alphabetic);
    assert_refused(&output, 5, "the recovery failed");
    let doomed = printed_pid(&dying);
    let mut succeeding = stage.enqueue(&mut member());
    send(doomed, SIGKILL);
    assert_eq!(dying.finish().status.code(), Some(137));
    printed_pid(&succeeding);
    let mut last = stage.enqueue(&mut member());
    succeeding.send_line("0");
    assert!(succeeding.finish().stdout.ends_with("\njob\n"));
    assert_ended(&last.finish(), 0, "job\n");
    assert!(!stage.holder_died());
}

#[test]
fn clear_takes_names_or_all_and_waits_for_nobody() {
    let stage = Stage::new();
    let gmectl = |line: &[&str]| Process::run(&mut stage.gmectl(line));
    for lock in ["L", "M", "N", "O"] {
        assert_ended(&gmectl(&["run", lock, "-c", "kill -KILL $$"]), 137, "");
    }
    let _holder = stage.start("", HOLD);
    assert_refused(&gmectl(&["clear", "L", ""]), 64, "empty");
    assert_refused(&gmectl(&["clear", "L", "--all"]), 64, "cannot be used with");
    assert_refused(&gmectl(&["clear"]), 64, "<LOCK>");
    assert!(stage.holder_died());
    assert_refused(&gmectl(&["clear", "L", "unknown", "M"]), 0, r#""unknown" had no mark"#);
    assert!(!stage.holder_died());
    assert_ended(&gmectl(&["clear", "--all"]), 0, "cleared 2 marks\n");
}
