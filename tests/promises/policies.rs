//! The cap, batching, and set-up on a switch.

use std::time::Duration;

use gme_shm::Request;
use gme_shm::status::Reason;
use gme_tests::{Ask, Order, Puppet, wait_until};

use crate::support::{HOUR, MOMENT, Stage, assert_fails};

#[test]
fn a_cap_is_a_fair_semaphore_that_survives_a_crash() {
    let (stage, capped) = (Stage::new(), || Ask::session("a").limit(2));
    let [mut first, mut second] = [(); 2].map(|()| stage.holding(capped()));
    let [mut third, mut fourth] = [(); 2].map(|()| stage.waiting(capped()));
    let mut uncapped = stage.waiting("a");
    assert_eq!(stage.reasons(), [Reason::Limit, Reason::Limit, Reason::Behind]);
    first.release();
    third.enters();
    stage.assert_queue(&[&second, &third], &[&fourth, &uncapped]);
    second.kill();
    fourth.enters();
    uncapped.enters();
    assert_fails(stage.open().acquire(Request::session("a").limit(0)), &["at least 1"]);
}

#[test]
fn batching_serves_alternating_requests_in_two_phases() {
    let stage = Stage::new();
    stage.open().set_batch(Some(HOUR)).unwrap();
    // The setting outlasts its handle, and the reuse of every other slot.
    (0..100).for_each(|name| drop(stage.client.open(&name.to_string()).unwrap()));
    let mut opener = stage.holding(Ask::exclusive());
    let [mut a1, mut b1, mut a2, mut b2] = ["a", "b", "a", "b"].map(|session| stage.waiting(session));
    opener.release();
    let (mut a3, mut b3) = (stage.holding("a"), stage.waiting("b"));
    stage.assert_queue(&[&a1, &a2, &a3], &[&b1, &b2, &b3]);
    [&mut a1, &mut a2].into_iter().for_each(Puppet::enters);
    [&mut a1, &mut a2, &mut a3].into_iter().for_each(Puppet::release);
    [&mut b1, &mut b2, &mut b3].into_iter().for_each(Puppet::enters);

    stage.open().set_batch(None).unwrap();
    let _waiter = stage.waiting("a");
    stage.assert_shut_to(Request::session("b"));
}

#[test]
fn a_batch_never_passes_a_request_that_has_waited_out_the_window() {
    let stage = Stage::new();
    stage.open().set_batch(Some(MOMENT)).unwrap();
    let (mut holder, mut overdue) = (stage.holding("a"), stage.waiting("b"));
    wait_until("the window to pass", || stage.status().longest_wait() > MOMENT);
    let member = stage.waiting("a");
    holder.release();
    overdue.enters();
    stage.assert_queue(&[&overdue], &[&member]);
}

fn offer(session: &str) -> Ask {
    Ask::session(session).with_setup()
}

fn is_due(puppet: &mut Puppet) -> bool {
    puppet.obey(Order::SetupDue) == "true"
}

#[test]
fn the_setup_runs_once_for_each_switch_while_the_group_waits() {
    let stage = Stage::new();
    for (session, previous) in [("a", ""), ("b", "a"), ("a", "b")] {
        let mut first = stage.holding(offer(session));
        assert!(is_due(&mut first));
        assert_eq!(first.obey(Order::PreviousSession), previous);
        let (mut second, mut plain) = (stage.waiting(offer(session)), stage.waiting(session));
        assert_eq!(stage.reasons(), [Reason::Setup; 2]);
        first.obey(Order::FinishSetup);
        second.enters();
        plain.enters();
        assert!(!is_due(&mut second));
        [&mut first, &mut second, &mut plain].into_iter().for_each(Puppet::release);
        assert!(!stage.open().acquire(offer(session).request()).unwrap().setup_due(), "an idle lock forgot");
    }
}

#[test]
fn if_the_setup_fails_or_dies_the_next_member_tries() {
    let stage = Stage::new();
    let mut failing = stage.holding(offer("a"));
    let [mut dying, mut third, last] = [(); 3].map(|()| stage.waiting(offer("a")));
    failing.release();
    dying.enters();
    assert!(is_due(&mut dying));
    dying.kill();
    third.enters();
    assert!(is_due(&mut third));
    stage.assert_queue(&[&third], &[&last]);
}

#[test]
fn a_holders_death_makes_the_setup_due_again() {
    let stage = Stage::new();
    let mut lock = stage.open();
    lock.acquire(offer("a").request()).unwrap().finish_setup();
    let (mut dying, mut living) = (stage.holding(offer("a")), stage.holding(offer("a")));
    dying.kill();
    let mut next = stage.waiting(offer("a"));
    assert_eq!(stage.reasons(), [Reason::Drain]);
    living.release();
    next.enters();
    assert!(is_due(&mut next));
}

#[test]
fn a_death_makes_the_setup_due_at_once_beside_many_idle_handles() {
    let segment = gme_shm::admin::Scratch::new(Default::default()).unwrap();
    let client = segment.connect().unwrap();
    let mut handles: Vec<_> = (0..200).map(|_| client.open("lock").unwrap()).collect();
    for _ in 0..5 {
        let mut holder = Puppet::holding(segment.name(), "lock", offer("a"));
        holder.obey(Order::FinishSetup);
        // This patrols, and on a crowded lock nobody would again for a while.
        assert!(handles[0].try_acquire(Request::exclusive()).unwrap().is_none());
        holder.kill();
        assert!(handles[1].acquire(Request::session("a").with_setup()).unwrap().setup_due());
    }
}

#[test]
fn members_that_retry_a_failing_setup_go_before_another_once_each() {
    let stage = Stage::new();
    let (offer, mut holder) = (Request::session("a").with_setup(), stage.open());
    let held = holder.exclusive().unwrap();
    let [mut plain, first, second, third] = [(); 4].map(|()| stage.open().into_raw());
    let mut members = [first, second, third];
    assert!(!plain.request(Request::session("a")).unwrap());
    members.iter_mut().for_each(|member| assert!(!member.request(offer).unwrap()));
    drop(held);
    for member in &mut members {
        assert!(!plain.wait(Duration::ZERO).unwrap());
        assert!(member.wait(Duration::ZERO).unwrap() && member.setup_due());
        member.release().unwrap();
        assert!(!member.request(offer).unwrap());
    }
    assert!(plain.wait(Duration::ZERO).unwrap());
}

#[test]
fn one_who_joins_a_setup_that_fails_does_not_change_the_session_last_served() {
    let stage = Stage::new();
    let (mut preparer, mut guest) = (stage.open(), stage.open());
    drop(preparer.session("old").unwrap());
    let held = preparer.acquire(Request::session("new").with_setup()).unwrap();
    drop(guest.acquire(Request::session("new").joining(stage.client.id())).unwrap());
    drop(held);
    let held = preparer.acquire(Request::session("new").with_setup()).unwrap();
    assert_eq!((held.setup_due(), held.previous_session().as_deref()), (true, Some("old")));
}
