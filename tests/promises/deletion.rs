//! With no daemon, each way in which a client finds out that the segment's file is gone. Nobody makes these segments
//! again; `following` has those that are.

use std::time::Duration;

use gme_shm::Request;
use gme_tests::seccomp::filter_here;
use gme_tests::{Fork, isolate};
use seccompiler::SeccompAction;

use crate::support::{Stage, assert_fails};

const MESSAGE: &[&str] = &["deleted while in use", "connect again"];

fn delete(stage: &Stage) {
    std::fs::remove_file(stage.segment.path()).unwrap();
}

#[test]
fn at_open() {
    let stage = Stage::new();
    delete(&stage);
    assert_fails(stage.client.open("new"), MESSAGE);
}

#[test]
fn at_the_first_open_after_a_pause_and_no_other() {
    isolate::alone(|| {
        let stage = Stage::new();
        Fork::spawn(|| {
            let client = stage.segment.connect().unwrap();
            let passage = |name: &str| drop(client.open(name).unwrap().exclusive().unwrap());
            passage("first");
            let heap = [libc::SYS_brk, libc::SYS_mprotect, libc::SYS_exit_group];
            filter_here(&heap, SeccompAction::Allow, SeccompAction::KillProcess);
            ["a", "b", "a"].into_iter().for_each(passage);
            gme_tests::fork::exit(0);
        })
        .join();
        drop(stage.open());
        delete(&stage);
        std::thread::sleep(Duration::from_millis(1100));
        assert_fails(stage.client.open("new"), MESSAGE);
    });
}

#[test]
fn at_check_and_then_everyone_knows() {
    let stage = Stage::new();
    let mut other = stage.reconnect();
    stage.client.check().unwrap();
    delete(&stage);
    assert_fails(stage.client.check(), MESSAGE);
    assert_fails(other.exclusive(), MESSAGE);
}

#[test]
fn while_waiting_and_the_holder_may_finish() {
    let stage = Stage::new();
    let (mut holder, mut waiter) = (stage.holding("a"), stage.waiting("b"));
    delete(&stage);
    assert!(waiter.reply().unwrap_err().contains(MESSAGE[0]));
    holder.release();
}

#[test]
fn on_a_failed_try() {
    let stage = Stage::new();
    let (_holder, mut lock) = (stage.holding("a"), stage.open());
    delete(&stage);
    assert_fails(lock.try_acquire(Request::exclusive()), MESSAGE);
}

#[test]
fn at_the_first_request_after_a_pause() {
    let stage = Stage::new();
    let mut lock = stage.open();
    // Enough to open the session, whose path is the shortest.
    (0..200).for_each(|_| drop(lock.shared().unwrap()));
    delete(&stage);
    std::thread::sleep(Duration::from_millis(1100));
    assert_fails(lock.shared(), MESSAGE);
}
