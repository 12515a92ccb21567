//! The finder on made-up snapshots. `tests/view/deadlocks.rs` has real threads and commands.

use std::time::Duration;

use super::{Deadlock, confirm};
use crate::status::{Host, LockStatus, Party, Process, Reason};

/// A request by a thread of process 1. An empty session is exclusive.
fn by(thread: u64, session: &str) -> Party {
    let command = format!("t{thread}");
    Party {
        process: Process { client: 1, pid: Some(1), own_pid: 1, pid_namespace: 1, uid: 0, command },
        child: None,
        thread: Some(thread),
        seat: 0,
        serial: 0,
        node: 0,
        session: (!session.is_empty()).then(|| session.into()),
        age: Duration::ZERO,
        time_left: None,
        limit: None,
        offers_setup: false,
        preparing: false,
        reason: None,
        pool: None,
    }
}

/// Locks `L0`, `L1` and so on, from their holders and waiters.
fn locks(queues: impl IntoIterator<Item = (Vec<Party>, Vec<Party>)>) -> Vec<LockStatus> {
    let mut seats = 0..;
    let lock = |(number, (mut holders, mut waiters)): (usize, (Vec<Party>, Vec<Party>))| {
        holders.iter_mut().chain(&mut waiters).zip(&mut seats).for_each(|(party, seat)| party.seat = seat);
        waiters.iter_mut().for_each(|party| party.reason = party.reason.or(Some(Reason::Behind)));
        LockStatus { holders, waiters, ..LockStatus::unused(&format!("L{number}")) }
    };
    queues.into_iter().enumerate().map(lock).collect()
}

fn find(queues: impl IntoIterator<Item = (Vec<Party>, Vec<Party>)>) -> Vec<Deadlock> {
    let locks = locks(queues);
    confirm(&locks, &locks, &Host::default())
}

fn crossed(first: Party) -> [(Vec<Party>, Vec<Party>); 2] {
    [(vec![by(1, "")], vec![first]), (vec![by(2, "")], vec![by(1, ""), by(9, "")])]
}

fn timed(party: Party) -> Party {
    Party { time_left: Some(Duration::from_secs(1)), ..party }
}

#[test]
fn a_cycle_names_its_members_and_no_bystander() {
    let found: Vec<_> = find(crossed(by(2, ""))).iter().map(Deadlock::to_string).collect();
    let expected = "pid 1 (t2) waits for \"L0\", held by pid 1 (t1); \
                    pid 1 (t1) waits for \"L1\", held by pid 1 (t2); no deadline will break it";
    assert_eq!(found, [expected]);
}

#[test]
fn the_unit_is_the_thread_in_its_process() {
    let with = |change: fn(&mut Party)| {
        let mut party = by(2, "");
        change(&mut party);
        find(crossed(party)).len()
    };
    assert_eq!(with(|party| party.process.client = 2), 1);
    assert_eq!(with(|party| party.thread = Some(3)), 0);
    assert_eq!(with(|party| party.thread = None), 0);
    assert_eq!(with(|party| party.process.own_pid = 2), 0);
    assert_eq!(with(|party| party.process.pid_namespace = 2), 0);
}

#[test]
fn a_reader_that_reads_again_is_caught_behind_a_writer() {
    let found = find([(vec![by(1, "r")], vec![by(2, ""), by(3, "r"), by(1, "r")])]);
    let step = &found[0].steps[0];
    assert_eq!((step.waiter.thread, step.behind.as_ref().unwrap().thread), (Some(1), Some(2)));
    assert!(!found[0].times_out);
    assert!(find([(vec![by(1, "r")], vec![timed(by(2, "")), by(1, "r")])])[0].times_out);
}

#[test]
fn a_capped_waiter_needs_only_enough_holders_to_leave() {
    let capped = |thread, limit| Party { limit: Some(limit), ..by(thread, "s") };
    let holders = || vec![by(1, "s"), by(2, "s")];
    assert_eq!(find([(holders(), vec![capped(1, 2)])]).len(), 0);
    assert_eq!(find([(holders(), vec![capped(1, 1)])]).len(), 1);
    assert_eq!(find([(holders(), vec![capped(1, 2), capped(2, 2)])]).len(), 1);
}

#[test]
fn a_group_waits_for_its_set_up_and_that_for_the_holders() {
    assert_eq!(find([(vec![Party { preparing: true, ..by(1, "s") }], vec![by(1, "s")])]).len(), 1);
    assert_eq!(
        find([(vec![by(1, "s")], vec![Party { reason: Some(Reason::Drain), ..by(1, "s") }])]).len(),
        1
    );
}

#[test]
fn a_deadline_breaks_only_the_cycle_that_it_is_on() {
    assert!(find(crossed(timed(by(2, ""))))[0].times_out);
    let found = find([(vec![by(1, "r"), by(2, "r")], vec![timed(by(1, "")), by(2, "")])]);
    assert_eq!((found.len(), found[0].times_out, found[0].steps[0].waiter.thread), (1, false, Some(2)));
}

#[test]
fn a_cycle_that_also_waits_for_another_is_found_too() {
    let found = find([(vec![by(2, "r"), by(1, "r")], vec![by(1, "")]), (vec![by(2, "")], vec![by(2, "")])]);
    assert_eq!(found.len(), 2);
    assert_ne!(found[0].id(), found[1].id());
}

#[test]
fn a_request_that_changed_between_the_looks_does_not_count() {
    let first = locks(crossed(by(2, "")));
    let mut second = first.clone();
    second[1].holders[0].serial += 1;
    assert!(confirm(&first, &second, &Host::default()).is_empty());
}

#[test]
fn long_queues_and_long_cycles_need_no_stack() {
    let queue = std::iter::once(by(2, "")).chain((3..10_000).chain([1]).map(|thread| by(thread, "r")));
    assert_eq!(find([(vec![by(1, "r")], queue.collect())])[0].steps.len(), 1);
    let ring = (0..10_000).map(|thread| (vec![by(thread, "")], vec![by((thread + 1) % 10_000, "")]));
    assert_eq!(find(ring)[0].steps.len(), 10_000);
}
