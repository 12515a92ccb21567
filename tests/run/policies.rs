//! The cap, batching, set-up and patience, from the shell.

use gme_shm::status::Reason;
use gme_tests::{Process, built};
use nix::sys::signal::Signal::SIGKILL;

use crate::support::{HOLD, Stage, assert_ended, assert_refused, on, printed_pid, send};

#[test]
fn a_limit_admits_in_order_as_holders_leave_or_die() {
    let stage = Stage::new();
    let [(mut first, _), (_second, doomed)] = [(); 2].map(|()| stage.start("-s --limit 2", HOLD));
    assert_ended(&stage.run("-sn --limit 2", "echo in"), 1, "");
    let [third, fourth] = [(); 2].map(|()| stage.enqueue(&mut stage.command("-s --limit 2", HOLD)));
    first.finish();
    printed_pid(&third);
    assert_eq!(stage.queue(2, 1).waiters[0].reason, Some(Reason::Limit));
    send(doomed, SIGKILL);
    printed_pid(&fourth);
}

/// The order in which a, b, a, b, a, b are served, all having arrived behind an exclusive holder.
fn order_of_service(stage: &Stage) -> String {
    let log = tempfile::NamedTempFile::new().unwrap();
    let (mut gate, _) = stage.start("", HOLD);
    let script = format!("printf $GME_SESSION >> {:?}", log.path());
    let runs = ["a", "b", "a", "b", "a", "b"]
        .map(|session| stage.enqueue(&mut stage.command(&format!("--session {session}"), &script)));
    gate.finish();
    runs.into_iter().for_each(|mut run| assert_ended(&run.finish(), 0, ""));
    std::fs::read_to_string(log).unwrap()
}

#[test]
fn batching_is_set_shown_and_turned_off() {
    let stage = Stage::new();
    let set = |options: &[&str]| Process::run(stage.gmectl(&["set", "L"]).args(options));
    assert_ended(&set(&[]), 0, "batch          off\nopen-sessions  on\n");
    assert_ended(&set(&["--batch", "90m"]), 0, "");
    assert_ended(&set(&["--open-sessions", "off"]), 0, "");
    assert_ended(&set(&[]), 0, "batch          1h 30m\nopen-sessions  off\n");
    assert_eq!(order_of_service(&stage), "aaabbb");
    assert_ended(&set(&["--batch", "off"]), 0, "");
    assert_eq!(order_of_service(&stage), "ababab");
}

#[test]
fn automatic_patience_is_set_for_a_lock_or_a_run() {
    let stage = Stage::new();
    let set = |options: &[&str]| Process::run(stage.gmectl(&["set", "L"]).args(options));
    assert_ended(&set(&["--patience", "auto"]), 0, "");
    assert!(set(&[]).stdout.ends_with("patience       auto\n"));
    assert_ended(&set(&["--patience", "off"]), 0, "");
    assert!(!set(&[]).stdout.contains("patience"));
    assert_refused(&set(&["--patience", "1s"]), 64, "auto");
    let (mut holder, _) = stage.start("", HOLD);
    let mut waiter = stage.enqueue(&mut stage.command("--patience auto", "echo in"));
    holder.finish();
    assert_ended(&waiter.finish(), 0, "in\n");
}

#[test]
fn a_setup_runs_on_a_switch_or_after_a_death() {
    let stage = Stage::new();
    let setup = "echo $GME_PREVIOUS_SESSION to $GME_SESSION $GME_HOLDER_DIED";
    let run = |session, script| {
        Process::run(&mut stage.gmectl(&["run", "--session", session, "--setup", setup, "L", "-c", script]))
    };
    assert_ended(&run("a", ":"), 0, "to a\n");
    assert_ended(&run("a", ":"), 0, "");
    assert_ended(&run("b", "echo ${GME_PREVIOUS_SESSION-unset}"), 0, "a to b\nunset\n");
    assert_ended(&run("b", "kill -KILL $$"), 137, "");
    assert_ended(&run("b", "echo $GME_HOLDER_DIED"), 0, "b to b 1\n1\n");
    assert_ended(&stage.run("", ":"), 0, "");
    assert_ended(&run("b", ":"), 0, "to b\n");
}

#[test]
fn the_group_waits_for_the_setup_and_the_next_tries_if_it_fails_or_dies() {
    let stage = Stage::new();
    let member =
        || stage.gmectl(&["run", "-s", "--setup", "echo $$; read -r it; exit $it", "L", "echo", "job"]);
    let mut failing = Process::spawn(&mut member());
    printed_pid(&failing);
    let [mut dying, mut succeeding, mut last] = [(); 3].map(|()| stage.enqueue(&mut member()));
    assert!(stage.queue(1, 3).waiters.iter().all(|party| party.reason == Some(Reason::Setup)));
    failing.send_line("5");
    let mut output = failing.finish();
    output.stdout.retain(char::is_alphabetic);
    assert_refused(&output, 5, "the set-up failed");
    send(printed_pid(&dying), SIGKILL);
    assert_eq!(dying.finish().status.code(), Some(137));
    succeeding.send_line("0");
    assert!(succeeding.finish().stdout.ends_with("\njob\n"));
    assert_ended(&last.finish(), 0, "job\n");
}

#[test]
fn a_patient_run_stays_out_of_the_queue() {
    let stage = Stage::new();
    let (mut holder, _) = stage.start("", HOLD);
    let mut patient = stage.enqueue(&mut stage.command("--patience 1h", "echo in"));
    let mut later = stage.enqueue(&mut stage.command("", HOLD));
    holder.finish();
    printed_pid(&later);
    assert_eq!(stage.queue(1, 1).waiters[0].reason, Some(Reason::Patient));
    later.finish();
    assert_ended(&patient.finish(), 0, "in\n");
}

#[test]
fn the_gpu_example_loads_least_often_with_batching() {
    let stage = Stage::new();
    let mut example = on(stage.name(), built::repository().join("examples/gpu.sh"));
    let output = Process::run(example.env("LOAD", "0").env("JOB", "0").env("ROUNDS", "2"));
    let loads: Vec<_> =
        output.stdout.lines().skip(2).filter_map(|line| line.split_whitespace().nth_back(2)).collect();
    assert_eq!((output.status.code(), loads), (Some(0), vec!["6", "6", "3"]), "{output:?}");
}
