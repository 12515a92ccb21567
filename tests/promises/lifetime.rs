//! A hold lasts as long as its process's address space: no longer, and no shorter.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::Command;

use gme_shm::admin::Warden;
use gme_shm::{Error, Request};
use gme_tests::{Ask, DEADLINE, Fork, Puppet, isolate};
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;

use crate::support::{Flag, LOCK, Stage};

/// Neither a client nor a daemon takes the holder for dead.
#[track_caller]
fn assert_still_held(stage: &Stage) {
    let warden = Warden::adopt(stage.segment.name()).unwrap();
    warden.patrol();
    warden.sweep();
    stage.assert_shut_to(Request::exclusive());
    assert!(!stage.status().holder_died);
}

#[test]
fn a_forked_child_cannot_release_and_can_connect_afresh() {
    isolate::alone(|| {
        let stage = Stage::new();
        let mut lock = Some(stage.segment.connect().unwrap().open_raw(LOCK).unwrap());
        lock.as_mut().unwrap().acquire(Request::session("a")).unwrap();
        Fork::spawn(|| {
            let mut inherited = lock.take().unwrap();
            assert!(!inherited.is_held());
            assert!(matches!(inherited.release(), Err(Error::Forked)));
            assert!(matches!(inherited.abandon(), Err(Error::Forked)));
            assert!(matches!(inherited.acquire(Request::session("a")), Err(Error::Forked)));
            assert!(matches!(inherited.client().open("other"), Err(Error::Forked)));
            drop(inherited);
            let mut own = stage.reconnect();
            assert!(own.try_acquire(Request::exclusive()).unwrap().is_none());
            assert!(own.try_acquire(Request::session("a")).unwrap().is_some());
        })
        .join();
        assert_still_held(&stage);
        lock.unwrap().release().unwrap();
    });
}

#[test]
fn a_forked_child_does_not_prolong_its_parents_hold() {
    isolate::alone(|| {
        let (stage, [forked, released, outlived]) = (Stage::new(), [(); 3].map(|()| Flag::new()));
        let mut parent = Fork::spawn(|| {
            let mut lock = stage.reconnect();
            let _held = lock.exclusive().unwrap();
            Fork::spawn(|| {
                nix::sys::prctl::set_pdeathsig(None).unwrap();
                forked.raise();
                released.wait();
                outlived.raise();
            })
            .join();
        });
        forked.wait();
        parent.kill();
        assert!(stage.open().acquire(Request::exclusive().timeout(DEADLINE)).unwrap().holder_died());
        released.raise();
        outlived.wait();
    });
}

#[test]
fn exec_releases() {
    isolate::alone(|| {
        let (stage, holds) = (Stage::new(), Flag::new());
        let mut process = Fork::spawn(|| {
            let mut lock = stage.reconnect();
            let _held = lock.exclusive().unwrap();
            holds.raise();
            panic!("{}", Command::new("sleep").arg("600").exec());
        });
        holds.wait();
        assert!(stage.open().acquire(Request::exclusive().timeout(DEADLINE)).unwrap().holder_died());
        assert_eq!(process.poll(), WaitStatus::StillAlive);
    });
}

#[test]
fn closing_every_descriptor_neither_releases_nor_blinds() {
    isolate::alone(|| {
        let (stage, [closed, killed]) = (Stage::new(), [(); 2].map(|()| Flag::new()));
        let mut rival = Puppet::holding(stage.segment.name(), "other", "a");
        let process = Fork::spawn(|| {
            let client = stage.segment.connect().unwrap();
            let (mut lock, mut other) = (client.open(LOCK).unwrap(), client.open("other").unwrap());
            let _held = lock.exclusive().unwrap();
            (3..1024).for_each(|descriptor| _ = nix::unistd::close(descriptor));
            // The numbers now mean a file on which nobody has a record lock.
            let _reused: Vec<_> = (0..32).map(|_| File::open("/dev/null").unwrap()).collect();
            assert!(other.try_acquire(Request::exclusive()).unwrap().is_none());
            closed.raise();
            killed.wait();
            assert!(other.exclusive().unwrap().holder_died());
        });
        closed.wait();
        assert_still_held(&stage);
        rival.kill();
        killed.raise();
        process.join();
    });
}

#[test]
fn a_stopped_holder_keeps_the_lock() {
    let stage = Stage::new();
    let mut holder = stage.holding(Ask::exclusive());
    holder.stop();
    assert_still_held(&stage);
    holder.signal(Signal::SIGCONT);
    holder.release();
    assert!(!stage.open().exclusive().unwrap().holder_died());
}

#[test]
fn a_hold_outlasts_the_thread_that_took_it() {
    let stage = Stage::new();
    let take = || {
        let mut lock = stage.reconnect().into_raw();
        lock.acquire(Request::exclusive()).map(|()| lock).unwrap()
    };
    let mut lock = std::thread::scope(|scope| scope.spawn(take).join().unwrap());
    assert_still_held(&stage);
    let mut waiter = stage.waiting("a");
    lock.release().unwrap();
    waiter.enters();
    assert!(!waiter.holder_died());
}
