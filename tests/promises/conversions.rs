//! Downgrading a hold, and trying to upgrade one.

use gme_shm::Request;
use gme_tests::Ask;

use crate::support::{Stage, assert_fails};

#[test]
fn a_downgrade_lets_in_the_members_at_the_front_and_nobody_else() {
    let stage = Stage::new();
    let mut lock = stage.open();
    let mut held = lock.exclusive().unwrap();
    let mut waiters = ["a".into(), "a".into(), Ask::exclusive(), "a".into()].map(|ask| stage.waiting(ask));
    assert_fails(held.downgrade(""), &["session name"]);
    stage.wait_for_queue(1, 4);
    held.downgrade("a").unwrap();
    waiters[..2].iter_mut().for_each(|member| member.enters());
    stage.wait_for_queue(3, 2);
    assert_fails(held.downgrade("b"), &["only an exclusive hold"]);
    waiters[..2].iter_mut().for_each(|member| member.release());
    assert!(!waiters[2].has_replied());
    drop(held);
    waiters[2].enters();
}

#[test]
fn only_a_sole_holder_upgrades() {
    let stage = Stage::new();
    let (mut other, mut lock) = (stage.holding("a"), stage.open());
    let mut held = lock.session("a").unwrap();
    assert!(!held.try_upgrade());
    other.release();
    assert!(held.try_upgrade() && held.try_upgrade());
    stage.assert_shut_to(Request::session("a"));
    drop(held);
    // The handle has not kept the exclusive key for its next request.
    let _held = lock.session("a").unwrap();
    stage.holding(Ask::session("a").no_wait());
}
