//! Recovery as a step of a request, and the question whether a lock is held.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use gme_shm::{Error, RawLock, Request};
use gme_tests::{Ask, DEADLINE, Fork, fork, isolate, wait_until};

use crate::following::block_on;
use crate::support::{Flag, LOCK, MOMENT, Stage};

fn marked() -> Stage {
    let stage = Stage::new();
    stage.holding("a").kill();
    stage
}

fn enter(lock: &mut RawLock, mut entered: bool) {
    while !entered {
        entered = lock.wait(DEADLINE).unwrap();
    }
}

#[test]
fn of_many_members_one_recovers_alone_and_then_all_are_inside_together() {
    let stage = Stage::new();
    for _ in 0..10 {
        stage.holding("a").kill();
        let (recoveries, inside) = (AtomicU32::new(0), AtomicU32::new(0));
        let recover = || {
            stage.assert_shut_to(Request::session("a"));
            assert_eq!((inside.load(SeqCst), recoveries.fetch_add(1, SeqCst)), (0, 0));
            Ok::<_, Error>(())
        };
        let member = || {
            let mut lock = stage.reconnect();
            let held = lock.acquire_with_recovery(Request::session("a").timeout(DEADLINE), recover).unwrap();
            assert_eq!((recoveries.load(SeqCst), held.holder_died()), (1, false));
            inside.fetch_add(1, SeqCst);
            wait_until("all members to be inside", || inside.load(SeqCst) == 6);
        };
        std::thread::scope(|scope| (0..6).for_each(|_| _ = scope.spawn(member)));
    }
}

#[test]
fn an_error_a_panic_or_a_death_leaves_it_to_the_next() {
    isolate::alone(|| {
        let (stage, runs) = (marked(), fork::shared::<AtomicU32>());
        let attempt = |end: &dyn Fn() -> Result<(), Error>| {
            let recover = || {
                runs.fetch_add(1, SeqCst);
                end()
            };
            stage.reconnect().acquire_with_recovery(Request::shared(), recover).map(drop)
        };
        assert!(matches!(attempt(&|| Err(Error::NotHeld)), Err(Error::NotHeld)));
        let unwind = || attempt(&|| std::panic::resume_unwind(Box::new(())));
        assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(unwind)).is_err());
        Fork::spawn(|| _ = attempt(&|| fork::exit(0))).join();
        attempt(&|| Ok(())).and_then(|()| attempt(&|| Ok(()))).unwrap();
        assert_eq!(runs.load(SeqCst), 4);
    });
}

#[test]
fn it_waits_for_the_survivors_of_a_death_that_nobody_had_noticed() {
    let stage = Stage::new();
    let (mut lock, mut survivor, mut victim) =
        (stage.open().into_raw(), stage.holding("a"), stage.holding("a"));
    victim.kill();
    let never = || -> Result<(), Error> { panic!("the survivor is inside") };
    for request in [Request::session("a").no_wait(), Request::session("a").timeout(MOMENT)] {
        assert!(matches!(lock.acquire_with_recovery(request, never), Err(Error::Timeout)));
    }
    assert!(!lock.request_with_recovery(Request::session("a")).unwrap());
    survivor.release();
    enter(&mut lock, false);
    assert!(lock.recovery_due());
    lock.release().unwrap();
    lock.acquire(Request::exclusive()).unwrap();
    assert!(lock.holder_died() && !lock.recovery_due());
}

#[test]
fn it_comes_before_the_set_up_and_keeps_the_terms() {
    let stage = marked();
    for request in [Request::session("a").with_setup(), Request::session("a").limit(2)] {
        let mut lock = stage.open().into_raw();
        let entered = lock.request_with_recovery(request).unwrap();
        enter(&mut lock, entered);
        assert!(lock.recovery_due());
        let entered = lock.finish_recovery().unwrap();
        enter(&mut lock, entered);
        let party = stage.status().holders.remove(0);
        assert_eq!(
            (party.session.as_deref(), lock.recovery_due(), lock.holder_died()),
            (Some("a"), false, false)
        );
        assert_eq!(lock.setup_due(), party.limit.is_none());
        lock.abandon().unwrap();
    }
}

#[test]
fn a_sole_member_recovers_without_losing_its_place() {
    let stage = Stage::new();
    let (mut victim, mut lock) = (stage.holding("a"), stage.open().into_raw());
    assert!(!lock.request_with_recovery(Request::session("b").limit(2)).unwrap());
    let later = stage.waiting("c");
    victim.kill();
    enter(&mut lock, false);
    assert!(lock.recovery_due() && lock.downgrade("b").is_err());
    assert!(lock.finish_recovery().unwrap());
    assert_eq!(stage.wait_for_queue(1, 1).holders[0].session.as_deref(), Some("b"));
    assert!(!later.has_replied());
}

#[test]
fn a_task_recovers_or_enters_beside_the_one_who_did() {
    let (stage, recovered) = (marked(), Flag::new());
    let (mut survivor, mut lock) = (stage.holding("a"), stage.open());
    let recover = || async move {
        recovered.raise();
        Ok::<_, Error>(())
    };
    let entering = lock.acquire_with_recovery_async(Request::session("a"), recover);
    drop(block_on(entering, || _ = survivor.obey(gme_tests::Order::MarkConsistent)).unwrap());
    assert!(!recovered.is_raised());
    survivor.kill();
    let held = block_on(lock.acquire_with_recovery_async(Request::session("a"), recover), || {}).unwrap();
    assert!(recovered.is_raised() && !held.holder_died());
}

#[test]
fn asking_whether_it_is_held_takes_nothing_and_changes_nothing() {
    let stage = Stage::new();
    assert!(!stage.client.is_held(LOCK).unwrap());
    assert!(stage.client.snapshot().locks.is_empty());
    let mut holder = stage.holding(Ask::exclusive());
    assert!(stage.client.is_held(LOCK).unwrap());
    holder.kill();
    let before = std::fs::read(stage.segment.path()).unwrap();
    assert!(!stage.client.is_held(LOCK).unwrap());
    assert!(before == std::fs::read(stage.segment.path()).unwrap());
    assert!(stage.open().exclusive().unwrap().holder_died());
}

#[test]
fn a_death_among_many_members_is_recovered_from_once_they_have_left() {
    let stage = Stage::new();
    let mut lock = stage.open().into_raw();
    let mut members: Vec<_> = (0..20).map(|_| stage.open().into_raw()).collect();
    members.iter_mut().for_each(|member| member.acquire(Request::session("a").limit(99)).unwrap());
    stage.holding(Ask::session("a").limit(99)).kill();
    assert!(!lock.request_with_recovery(Request::session("a").timeout(DEADLINE)).unwrap());
    drop(members);
    enter(&mut lock, false);
    assert!(lock.recovery_due());
}
