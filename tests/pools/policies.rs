//! Caps, batching, set-ups, joining and recovery work as for one lock.

use gme_shm::{RawPool, Request};

use crate::support::{ALONE, HOUR, Host, items, load, served, settle};

const LLAMA: Request = Request::session("llama").with_setup();

#[test]
fn a_cap_holds_for_each_member() {
    let host = Host::new();
    let capped = Request::shared().limit(2);
    let mut holds: Vec<_> = (0..4).map(|_| host.holding("0-1", capped, 1)).collect();
    let mut fifth = host.waiting("0-1", capped, 1);
    holds.pop();
    assert_eq!(settle([&mut fifth]), ["1"]);
}

#[test]
fn a_session_passes_another_only_where_the_member_batches() {
    let host = Host::new();
    let (a, b) = (Request::session("a"), Request::session("b"));
    let (first, _busy) = (host.holding("0-1", a, 1), host.take(1));
    let _other = host.waiting("0-1", b, 1);
    host.assert_shut_to("0-1", a, 1);
    first.members()[0].set_batch(Some(HOUR)).unwrap();
    assert_eq!(items(&host.holding("0-1", a, 1)), "0");
}

#[test]
fn a_setup_is_due_for_each_member_that_needs_it() {
    let host = Host::new();
    load(&mut host.holding("1", LLAMA, 1));
    drop(host.holding("2", Request::session("flux"), 1));
    let pool = host.holding("0-2", LLAMA, 3);
    let due: Vec<_> = pool.members().iter().map(|it| (it.setup_due(), it.previous_session())).collect();
    assert_eq!(due, [(true, None), (false, None), (true, Some("flux".into()))]);
}

#[test]
fn a_setup_that_fails_falls_to_the_next() {
    let host = Host::new();
    let (first, mut second) = (host.holding("0-1", LLAMA, 1), host.waiting("0-1", LLAMA, 1));
    drop(first);
    assert_eq!((served(&mut second), load(&mut second)), ("0".into(), 1));
}

#[test]
fn a_death_beside_a_kept_grant_makes_the_setup_due() {
    let host = Host::new();
    let (mut serving, busy) = (host.holding("0", LLAMA, 1), host.take(1));
    load(&mut serving);
    let mut big = host.waiting("0-1", LLAMA, 2);
    serving.abandon().unwrap();
    drop(busy);
    served(&mut big);
    assert_eq!(load(&mut big), 2);
}

#[test]
fn a_request_that_joins_a_holder_passes_the_line() {
    let host = Host::new();
    let capped = Request::shared().limit(1);
    let (_other, outer) = (host.holding("0-1", capped, 1), host.holding("0-1", capped, 1));
    let _waiter = host.waiting("0-1", capped, 1);
    assert_eq!(items(&host.holding("0-1", capped.joining(outer.client().id()), 1)), "1");
}

/// A request for both members that offers a recovery, after a holder of `gpu1` gave up.
fn recovering(host: &Host, request: Request) -> RawPool {
    host.take(1).abandon().unwrap();
    let mut pool = host.pool("0-1");
    assert!(pool.request_with_recovery(request, 2).unwrap() && pool.recovery_due());
    pool
}

#[test]
fn an_exclusive_request_recovers_under_its_own_hold() {
    let host = Host::new();
    let mut pool = recovering(&host, ALONE);
    assert_eq!(pool.members().iter().map(|it| it.holder_died()).collect::<Vec<_>>(), [false, true]);
    assert!(pool.finish_recovery().unwrap() && !pool.recovery_due() && !pool.holder_died());
    assert_eq!(items(&pool), "0,1");
}

#[test]
fn a_session_recovers_alone_and_then_enters_as_it_asked() {
    let host = Host::new();
    let mut pool = recovering(&host, Request::shared());
    assert_eq!(items(&pool), "1");
    host.assert_shut_to("1", Request::shared(), 1);
    assert!(pool.finish_recovery().unwrap() && !pool.recovery_due() && !pool.holder_died());
    assert_eq!([items(&pool), items(&host.holding("0-1", Request::shared(), 2))], ["0,1", "0,1"]);
}

#[test]
fn a_recovery_that_fails_leaves_the_mark() {
    let host = Host::new();
    recovering(&host, Request::shared()).release().unwrap();
    assert!(host.member(1).holder_died);
    host.assert_deserted();
}

#[test]
fn of_two_that_offer_a_recovery_one_runs_it() {
    let host = Host::new();
    let (mut dying, survivor) =
        (host.holding("0", Request::shared(), 1), host.holding("0", Request::shared(), 1));
    dying.abandon().unwrap();
    let [mut first, mut second] = [(); 2].map(|()| host.pool("0"));
    for pool in [&mut first, &mut second] {
        assert!(!pool.request_with_recovery(Request::shared(), 1).unwrap());
    }
    drop(survivor);
    assert_eq!(settle([&mut first, &mut second]), ["0", ""]);
    assert!(first.recovery_due());
    first.finish_recovery().unwrap();
    assert_eq!(settle([&mut first, &mut second]), ["0", "0"]);
    assert!(!first.recovery_due() && !second.recovery_due());
}
