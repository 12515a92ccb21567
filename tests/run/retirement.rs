//! A run whose segment goes out of service while it waits.

use std::fs;

use gme_shm::Client;
use gme_tests::{Daemon, Process, SegmentName, built, isolate, wait_for_queue, wait_until};

use crate::support::{Stage, assert_ended, assert_refused, printed_pid, run_on};

/// A holder that runs `then` after a line of input, and a waiter behind it.
fn holder_and_waiter(segment: &str, then: &str) -> (Process, Process) {
    let holder = Process::spawn(&mut run_on(segment, "-s", &format!("echo $$; read -r _; {then}")));
    printed_pid(&holder);
    let waiter = Process::spawn(&mut run_on(segment, "--verbose", "echo in"));
    wait_for_queue(&Client::inspect(segment).unwrap(), "L", 1, 1);
    (holder, waiter)
}

#[test]
fn it_goes_on_in_the_daemons_next_segment_within_its_deadline() {
    let segment = SegmentName::unique();
    let _daemon = Daemon::start(segment.name(), &[]);
    let old = Client::inspect(segment.name()).unwrap();
    let (mut holder, mut waiter) = holder_and_waiter(segment.name(), r#""$GMECTL" run -s L echo nested"#);
    fs::remove_file(segment.path()).unwrap();
    wait_until("the waiter to be turned away", || old.snapshot().locks[0].waiters.is_empty());
    assert_ended(&Process::run(&mut run_on(segment.name(), "-w 0.1 -E 9", "echo in")), 9, "");
    assert_eq!((waiter.status(), &*waiter.stdout()), (None, ""));
    // The daemon waits for the holder, so the run inside it must not wait for the daemon.
    assert_eq!(holder.finish().status.code(), Some(66));
    assert_ended(&waiter.finish(), 0, "in\n");
}

#[test]
fn it_fails_if_nobody_will_make_another() {
    let stage = Stage::new();
    let (_holder, mut waiter) = holder_and_waiter(stage.name(), ":");
    fs::remove_file(stage.segment.path()).unwrap();
    assert_refused(&waiter.finish(), 66, "was deleted while in use");
}

#[test]
fn it_makes_its_users_segment_again_but_waits_for_the_old_holders() {
    built::gmectl();
    isolate::with_private_shm(|| {
        let (mut holder, mut waiter) = holder_and_waiter("user-0", ":");
        fs::remove_file("/dev/shm/gme.user-0").unwrap();
        waiter.wait_for_stderr("was deleted while in use");
        waiter.wait_for_stderr("waiting for");
        assert_eq!((waiter.status(), &*waiter.stdout()), (None, ""));
        holder.finish();
        assert_ended(&waiter.finish(), 0, "in\n");
    });
}
