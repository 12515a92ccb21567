//! A name is taken exactly or refused, and whatever a process says of itself is read back as text.

use std::os::unix::process::CommandExt;
use std::process::Command;

use gme_shm::{Client, MAX_NAME, Request};
use gme_tests::{Order, Puppet};

use crate::support::{LOCK, Stage, assert_fails};

#[test]
fn a_bad_name_is_refused() {
    let stage = Stage::new();
    let mut lock = stage.open();
    let (long, wide) = ("x".repeat(MAX_NAME + 1), "é".repeat(128));
    let problems = [("", "is empty"), (&long, "longer than"), (&wide, "longer than")];
    let controls = ["a\0b", "a\n", "\x1b[2J", "\x7f", "\u{9b}"].map(|name| (name, "control character"));
    for (name, problem) in problems.into_iter().chain(controls) {
        assert_fails(stage.client.open(name), &["lock name", problem]);
        assert_fails(lock.session(name), &["session name", problem]);
        assert_fails(Client::connect_to(name), &["segment name", problem]);
    }
    assert_fails(lock.acquire(Request::named(Some(b"\xff"))), &["not UTF-8"]);
    assert_fails(Client::connect_to("no/such"), &["slash", "no folder"]);
    for folder in ["/tmp/", "/tmp/.", "/tmp/..", "/"] {
        assert_fails(Client::connect_to(folder), &["names a folder"]);
    }
    assert_eq!(stage.client.snapshot().locks.len(), 1);
    assert!(lock.try_acquire(Request::exclusive()).unwrap().is_some());
}

#[test]
fn names_are_compared_exactly_to_the_last_byte() {
    let (stage, stem) = (Stage::new(), "x".repeat(MAX_NAME - 1));
    let pairs =
        [(&*format!("{stem}a"), &*format!("{stem}b")), ("a/b", "a//b"), ("a", "a "), ("é", "e\u{301}")];
    for (one, other) in pairs {
        let _holder = Puppet::holding(stage.segment.name(), one, one);
        let enters = |lock, session| {
            stage.client.open(lock).unwrap().try_acquire(Request::session(session)).unwrap().is_some()
        };
        assert_eq!([enters(one, one), enters(one, other), enters(other, other)], [true, false, true]);
        let status = gme_tests::lock_status(&stage.client, one).unwrap();
        assert_eq!((&*status.name, status.holders[0].session.as_deref()), (one, Some(one)));
    }
}

#[test]
fn a_handle_that_returns_to_a_session_is_in_that_session() {
    let (stage, long) = (Stage::new(), "a".repeat(MAX_NAME));
    let sessions = [Some("a"), Some(&*long), Some("b"), None];
    let ask = |session: usize| Request::named(sessions[session].map(str::as_bytes));
    let (mut lock, mut other) = (stage.open(), stage.open());
    // Every order of four requests.
    for held in (0..256).flat_map(|order| [0, 2, 4, 6].map(|shift| order >> shift & 3)) {
        let _hold = lock.acquire(ask(held)).unwrap();
        assert_eq!(stage.status().holders[0].session.as_deref(), sessions[held]);
        for tried in 0..sessions.len() {
            let enters = other.try_acquire(ask(tried)).unwrap().is_some();
            assert_eq!(enters, tried == held && sessions[held].is_some(), "{tried} beside {held}");
        }
    }
}

#[test]
fn a_command_line_cannot_drive_a_terminal_or_forge_a_line() {
    let stage = Stage::new();
    let mut command = Command::new(Puppet::program());
    let mut puppet =
        Puppet::spawn(command.arg0("\x1b[2J").arg("a\nb").env("GME_SEGMENT", stage.segment.name()));
    puppet.obey(Order::Open(LOCK.into()));
    puppet.obey(Order::Acquire("a".into()));
    assert_eq!(stage.status().holders[0].process.command, r"\u{1b}[2J a\nb");
    puppet.obey(Order::SetCommand("\r\u{9b}".into()));
    assert_eq!(stage.status().holders[0].process.command, r"\r\u{9b}");
}
