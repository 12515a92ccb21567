//! Clients in different PID, user and time namespaces that share `/dev/shm`.

use gme_shm::{Error, Request};
use gme_tests::{Ask, DEADLINE, Order, Puppet, isolate};

use crate::support::{HOUR, LOCK, MOMENT, Stage};

const PID: &[&str] = &["--pid"];
const USER: &[&str] = &["--map-root-user"];
/// A monotonic clock that is eleven days ahead.
const TIME: &[&str] = &["--time", "--monotonic", "1000000"];

/// A puppet in new namespaces, with the lock open. `None` if they are refused, and the test is skipped.
fn foreigner(stage: &Stage, options: &[&str]) -> Option<Puppet> {
    let mut command = isolate::unshare(&[options, &["--kill-child"]].concat())?;
    let mut puppet = Puppet::spawn(command.arg(Puppet::program()).env("GME_SEGMENT", stage.segment.name()));
    puppet.obey(Order::Open(LOCK.into()));
    Some(puppet)
}

fn exclude_each_other(options: &[&str]) {
    let stage = Stage::new();
    let Some((mut first, mut second)) = foreigner(&stage, options).zip(foreigner(&stage, options)) else {
        return;
    };
    first.obey(Order::Acquire(Ask::exclusive()));
    stage.assert_shut_to(Request::exclusive());
    let refused = second.call(Order::Acquire(Ask::exclusive().timeout(MOMENT)));
    assert_eq!(refused, Err(Error::Timeout.to_string()));

    second.send(Order::Acquire(Ask::exclusive()));
    stage.wait_for_queue(1, 1);
    let mut local = stage.waiting("a");
    first.kill();
    second.enters();
    assert!(second.holder_died());
    stage.wait_for_queue(1, 1);
    second.release();
    local.enters();
}

/// Both are pid 1.
#[test]
fn pid_namespaces_exclude_each_other() {
    exclude_each_other(PID);
}

#[test]
fn user_namespaces_exclude_each_other() {
    exclude_each_other(USER);
}

#[test]
fn time_namespaces_exclude_each_other() {
    exclude_each_other(TIME);
}

#[test]
fn a_foreign_pid_is_not_presented_as_local() {
    let stage = Stage::new();
    let Some(mut foreigner) = foreigner(&stage, PID) else { return };
    foreigner.obey(Order::Acquire("a".into()));
    let local = stage.waiting("b");
    let status = stage.status();
    assert_eq!((status.holders[0].process.pid, status.holders[0].process.own_pid), (None, 1));
    assert_eq!(status.waiters[0].process.pid, Some(local.pid()));
}

#[test]
fn a_foreign_clock_neither_ends_a_wait_nor_ages_it() {
    let stage = Stage::new();
    let Some(mut foreigner) = foreigner(&stage, TIME) else { return };
    let (mut holder, mut waiter) = (stage.holding("a"), stage.waiting(Ask::session("b").timeout(HOUR)));
    // Its timeout has it repair the lock, and so judge every deadline.
    assert!(foreigner.call(Order::Acquire(Ask::exclusive().timeout(MOMENT))).is_err());
    foreigner.send(Order::Acquire(Ask::exclusive().timeout(HOUR)));
    gme_tests::wait_until("both deadlines to show", || {
        stage.wait_for_queue(1, 2).waiters.iter().all(|party| party.time_left.is_some())
    });
    for party in stage.status().waiters {
        assert!(party.age < HOUR && party.time_left < Some(HOUR + DEADLINE), "{party:?}");
    }
    holder.release();
    waiter.enters();
}
