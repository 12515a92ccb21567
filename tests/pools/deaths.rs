//! Requests and holders that are killed or stopped.

use std::panic::{AssertUnwindSafe, catch_unwind};

use gme_shm::{Error, Pool, Request};
use gme_tests::{Daemon, Fork, built, isolate, wait_until};
use nix::sys::signal::Signal;

use crate::support::{ALONE, Host, items, served};

/// A process that asks for members of `gpu0` to `gpu2`, and holds them for ever.
fn job(host: &Host, request: Request, count: usize) -> Fork {
    Fork::spawn(|| {
        let mut pool = host.pool("0-2");
        pool.acquire(request, count).unwrap();
        loop {
            std::thread::park();
        }
    })
}

fn wait_until_inside(host: &Host, members: usize) {
    let inside = || {
        let holders = host.client.snapshot().locks.into_iter().flat_map(|lock| lock.holders);
        holders.filter(|party| party.pool.is_some_and(|claim| !claim.reserved)).count()
    };
    wait_until("the job to enter", || inside() == members);
}

/// Waits until the pool's queue is just so: for each request, how many members it keeps.
fn wait_for_queue(host: &Host, reserved: &[usize]) {
    wait_until("the pool's queue", || {
        let queue = host.client.snapshot().pools().into_iter().flat_map(|pool| pool.queue);
        queue.map(|waiter| waiter.reserved.len()).eq(reserved.iter().copied())
    });
}

fn marked(host: &Host) -> Vec<String> {
    host.client.snapshot().locks.into_iter().filter(|lock| lock.holder_died).map(|lock| lock.name).collect()
}

#[test]
fn a_killed_job_marks_every_member_that_it_held() {
    built::gmed();
    isolate::alone(|| {
        for with_daemon in [false, true] {
            let host = Host::new();
            let _daemon = with_daemon.then(|| Daemon::start(host.segment.name(), &[]));
            let mut job = job(&host, ALONE, 2);
            wait_until_inside(&host, 2);
            let mut next = host.waiting("0-2", ALONE, 3);
            job.kill();
            served(&mut next);
            assert_eq!(marked(&host), ["gpu0", "gpu1"]);
            assert!(next.holder_died());
            next.mark_consistent().unwrap();
            assert!(marked(&host).is_empty());
        }
    });
}

#[test]
fn a_try_is_not_lost_to_a_dead_holder() {
    isolate::alone(|| {
        let host = Host::new();
        let mut job = job(&host, ALONE, 3);
        wait_until_inside(&host, 3);
        job.kill();
        assert!(host.holding("0-2", ALONE.no_wait(), 3).holder_died());
    });
}

#[test]
fn a_killed_waiter_keeps_nothing_and_marks_nothing() {
    isolate::alone(|| {
        let host = Host::new();
        let _busy = host.take(2);
        let mut first = job(&host, ALONE, 3);
        wait_for_queue(&host, &[2]);
        let mut second = job(&host, ALONE, 3);
        wait_for_queue(&host, &[2, 0]);
        let mut next = host.waiting("0-2", ALONE, 2);
        second.kill();
        first.kill();
        assert_eq!(served(&mut next), "0,1");
        assert!(marked(&host).is_empty());
    });
}

#[test]
fn a_stopped_request_does_not_block_the_pool_and_is_served_when_it_runs() {
    isolate::alone(|| {
        let host = Host::new();
        let _busy = host.take(2);
        let mut stopped = job(&host, ALONE, 3);
        wait_for_queue(&host, &[2]);
        stopped.signal(Signal::SIGSTOP);
        stopped.wait_for_signal();
        let mut next = host.waiting("0-2", ALONE, 2);
        assert_eq!(served(&mut next), "0,1");
        stopped.signal(Signal::SIGCONT);
        drop((next, _busy));
        wait_until_inside(&host, 3);
    });
}

#[test]
fn a_forked_child_leaves_its_parents_hold_alone() {
    isolate::alone(|| {
        let host = Host::new();
        let mut pool = Some(host.holding("0-1", ALONE, 2));
        let child = Fork::spawn(|| {
            let mut pool = pool.take().unwrap();
            assert!(!pool.is_held() && matches!(pool.release(), Err(Error::Forked)));
        });
        child.join();
        assert_eq!(pool.as_ref().map(items).unwrap(), "0,1");
        host.assert_shut_to("0-1", ALONE, 1);
    });
}

#[test]
fn a_panic_through_a_guard_marks_every_member() {
    let host = Host::new();
    let mut pool = Pool::from(host.pool("0-2"));
    let work = || {
        let _held = pool.acquire(ALONE, 2).unwrap();
        std::panic::resume_unwind(Box::new(()));
    };
    assert!(catch_unwind(AssertUnwindSafe(work)).is_err());
    assert_eq!(marked(&host), ["gpu0", "gpu1"]);
    host.assert_deserted();
}
