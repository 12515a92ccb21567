//! Who is served when: the line, requests for several, pools that overlap, and direct users.

use std::time::Duration;

use gme_shm::Request;

use crate::support::{ALONE, HOUR, Host, items, served, settle};

#[test]
fn requests_are_served_in_arrival_order() {
    for request in [ALONE, Request::session("a").limit(1)] {
        let host = Host::new();
        let (first, second) = (host.holding("0-1", request, 1), host.holding("0-1", request, 1));
        // The same members are the same pool.
        let [mut a, mut b, mut c] = ["0-1", "1,0", "0,1"].map(|list| host.waiting(list, request, 1));
        drop(second);
        assert_eq!(settle([&mut a, &mut b, &mut c]), ["1", "", ""]);
        drop(first);
        assert_eq!(settle([&mut b, &mut c]), ["0", ""]);
        drop(a);
        assert_eq!(settle([&mut c]), ["1"]);
    }
}

#[test]
fn a_newcomer_does_not_take_what_was_freed_for_the_line() {
    let host = Host::new();
    let both = host.holding("0-1", ALONE, 2);
    let [mut a, mut b] = [(); 2].map(|()| host.waiting("0-1", ALONE, 1));
    drop(both);
    assert_eq!(settle([&mut a]), ["0"]);
    let mut late = host.waiting("0-1", ALONE, 1);
    assert_eq!(settle([&mut b, &mut late]), ["1", ""]);
}

#[test]
fn a_request_for_two_is_not_starved_by_requests_for_one() {
    // The small ones come through its own line, through another session's, and through another pool.
    for (list, small) in [("0-1", ALONE), ("0-1", Request::session("small")), ("0", ALONE)] {
        let host = Host::new();
        let (first, second) = (host.take(0), host.take(1));
        let mut big = host.waiting("0-1", ALONE, 2);
        let mut small = host.waiting(list, small, 1);
        drop(first);
        assert_eq!(settle([&mut big, &mut small]), ["", ""]);
        drop(second);
        assert_eq!(settle([&mut big, &mut small]), ["0,1", ""]);
        drop(big);
        served(&mut small);
    }
}

#[test]
fn a_waiter_does_not_hold_up_members_that_it_could_not_use() {
    let host = Host::new();
    let _busy = host.holding("0-1", ALONE, 2);
    let _waiters = [1, 2].map(|count| host.waiting("0-1", ALONE, count));
    assert_eq!(items(&host.holding("0-3", ALONE, 2)), "2,3");
}

#[test]
fn a_session_that_is_served_frees_what_else_it_was_granted() {
    let host = Host::new();
    let all = host.holding("0-2", ALONE, 3);
    let [mut a, mut b, mut c] = ["a", "b", "c"].map(|name| host.waiting("0-2", Request::session(name), 1));
    drop(all);
    assert_eq!(settle([&mut a, &mut b, &mut c]), ["0", "1", "2"]);
}

#[test]
fn pools_that_overlap_in_a_ring_do_not_deadlock() {
    let host = Host::new();
    let all = host.holding("0-2", ALONE, 3);
    let [mut a, mut b, mut c] = ["0,1", "1,2", "2,0"].map(|list| host.waiting(list, ALONE, 2));
    drop(all);
    settle([&mut a, &mut b, &mut c]);
    for (mut next, members) in [(a, "0,1"), (b, "1,2"), (c, "2,0")] {
        assert_eq!(settle([&mut next]), [members]);
    }
}

#[test]
fn members_that_grant_in_opposite_orders_do_not_deadlock() {
    let host = Host::new();
    let (a, b) = (Request::session("a"), Request::session("b"));
    let full = [("0", a), ("1", b)].map(|(list, request)| host.holding(list, request, 1));
    // With batching, each member serves its own session first.
    full.iter().for_each(|pool| pool.members()[0].set_batch(Some(HOUR)).unwrap());
    let (mut elder, mut younger) = (host.waiting("0-1", a, 2), host.waiting("0-1", b, 2));
    assert_eq!([0, 1].map(|item| host.member(item).holders.len()), [2, 1]);
    drop(full);
    assert_eq!(settle([&mut elder, &mut younger]), ["0,1", ""]);
    drop(elder);
    assert_eq!(served(&mut younger), "0,1");
}

#[test]
fn a_direct_user_excludes_the_pool_and_waits_in_turn_with_it() {
    let host = Host::new();
    let (holder, _other) = (host.take(0), host.take(1));
    host.assert_shut_to("0-1", ALONE, 1);
    let direct = || {
        let mut lock = host.client.open_raw("gpu0").unwrap();
        assert!(!lock.request(ALONE).unwrap() && !lock.wait(Duration::ZERO).unwrap());
        lock
    };
    let (mut before, mut pool, mut after) = (direct(), host.waiting("0-1", ALONE, 1), direct());
    drop(holder);
    assert_eq!(settle([&mut pool]), [""]);
    assert!(before.wait(Duration::ZERO).unwrap());
    drop(before);
    assert_eq!(settle([&mut pool]), ["0"]);
    assert!(!after.wait(Duration::ZERO).unwrap());
    drop(pool);
    assert!(after.wait(Duration::ZERO).unwrap());
}

#[test]
fn a_request_that_fails_or_is_cancelled_keeps_nothing() {
    let host = Host::new();
    let busy = host.take(1);
    host.assert_shut_to("0-1", Request::session("a").with_setup(), 2);
    let mut big = host.waiting("0-1", Request::session("a").with_setup(), 2);
    let mut behind = host.waiting("0-1", ALONE, 1);
    big.cancel();
    let untouched = host.member(0);
    assert_eq!((untouched.last_session, untouched.unprepared, untouched.counters.passages), (None, false, 0));
    assert_eq!(settle([&mut behind]), ["0"]);
    drop((busy, behind));
    host.assert_deserted();
}

#[test]
fn a_try_waits_for_one_that_is_choosing_but_not_for_one_that_is_stalled() {
    let host = Host::new();
    let all = host.holding("0-2", ALONE, 3);
    let [mut a, mut b] = [(); 2].map(|()| host.waiting("0-2", ALONE, 1));
    assert!(host.pool("0-2").request(ALONE.no_wait(), 1).is_err());
    drop(all);
    assert_eq!(settle([&mut a]), ["0"]);
    let mut attempt = host.waiting("0-2", ALONE.no_wait(), 1);
    assert_eq!(settle([&mut b, &mut attempt]), ["1", "2"]);
}
