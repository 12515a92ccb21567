//! The command of a `gmectl run` asks for the lock of that run.

use std::process::Command;

use gme_shm::Error;
use gme_tests::{Ask, Order, Puppet, built};

use crate::support::{LOCK, MOMENT, Stage};

fn under_run(stage: &Stage, options: &[&str], wrapper: &[&str]) -> Puppet {
    let mut command = Command::new(built::gmectl());
    command.env("GME_SEGMENT", stage.segment.name()).arg("run").args(options).args([LOCK, "--"]);
    let mut puppet = Puppet::spawn(command.args(wrapper).arg(Puppet::program()));
    puppet.obey(Order::Open(LOCK.into()));
    puppet
}

#[test]
fn a_wait_that_could_never_end_is_an_error() {
    let stage = Stage::new();
    let mut command = under_run(&stage, &["--session", "a"], &["env", "-u", "GME_RUNS"]);
    for ask in [Ask::exclusive(), "b".into(), Ask::session("a").limit(1)] {
        assert!(command.call(Order::Acquire(ask)).unwrap_err().contains("would never end"));
    }
    assert_eq!(
        command.call(Order::Acquire(Ask::exclusive().timeout(MOMENT))),
        Err(Error::Timeout.to_string())
    );
    stage.wait_for_queue(1, 0);
    assert!(command.finish().status.success());
}

#[test]
fn in_the_runs_session_it_passes_those_who_wait_for_the_run() {
    let stage = Stage::new();
    let mut command = under_run(&stage, &["--session", "a"], &[]);
    let mut writer = stage.waiting(Ask::exclusive());
    command.obey(Order::Acquire("a".into()));
    assert!(command.finish().status.success());
    writer.enters();
}

#[test]
fn a_descendant_waits() {
    let stage = Stage::new();
    let mut descendant = under_run(&stage, &[], &["sh", "-c", r#""$0"; exit"#]);
    descendant.obey(Order::Request(Ask::exclusive()));
    stage.wait_for_queue(1, 1);
    descendant.finish();
}

#[test]
fn when_runs_whose_commands_wait_fill_the_limit_the_last_to_ask_is_told() {
    let stage = Stage::new();
    let [mut first, mut second] =
        [(); 2].map(|()| under_run(&stage, &["--session", "a", "--limit", "2"], &[]));
    first.obey(Order::Request(Ask::session("a").limit(2)));
    stage.wait_for_queue(2, 1);
    assert!(second.call(Order::Acquire(Ask::session("a").limit(2))).unwrap_err().contains("would never end"));
    assert!(second.finish().status.success());
    stage.wait_for_queue(2, 0);
    first.finish();
}

#[test]
fn a_request_with_a_limit_behind_one_that_waits_for_the_run_is_told() {
    let stage = Stage::new();
    let mut command = under_run(&stage, &["--session", "a"], &[]);
    let mut writer = stage.waiting(Ask::exclusive());
    assert!(
        command.call(Order::Acquire(Ask::session("a").limit(2))).unwrap_err().contains("would never end")
    );
    assert!(command.finish().status.success());
    writer.enters();
}
