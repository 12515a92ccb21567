//! Under a seccomp filter, as in many containers.

use gme_shm::admin::{Capacity, Draft};
pub use gme_tests::seccomp::filter_here as filter;
use gme_tests::{Ask, Fork, SegmentName, isolate};
use seccompiler::SeccompAction;

use crate::support::{Stage, assert_fails};

fn deny(call: i64) {
    filter(&[call], SeccompAction::Errno(libc::EPERM as u32), SeccompAction::Allow);
}

/// Creating, waiting, timing out, waking and repairing.
fn exercise() {
    let stage = Stage::new();
    let (mut holder, mut next, mut last) =
        (stage.holding("a"), stage.waiting("b"), stage.waiting(Ask::exclusive()));
    stage.assert_shut_to(gme_shm::Request::shared());
    holder.release();
    next.enters();
    next.kill();
    last.enters();
    assert!(last.holder_died());
}

#[test]
fn membarrier_is_never_called() {
    isolate::alone(|| {
        filter(&[libc::SYS_membarrier], SeccompAction::KillProcess, SeccompAction::Allow);
        exercise();
    });
}

#[test]
fn without_mbind_it_works_and_says_so() {
    isolate::alone(|| {
        deny(libc::SYS_mbind);
        let draft = Draft::new(SegmentName::unique().name(), Capacity { locks: 1, seats: 1 }, None).unwrap();
        assert_eq!(draft.unbound()[0].1.raw_os_error(), Some(libc::EPERM));
        assert!(Stage::new().client.snapshot().arenas.iter().all(|arena| !arena.bound));
        exercise();
    });
}

#[test]
fn without_futexes_it_works() {
    isolate::alone(|| {
        Fork::spawn(|| {
            deny(libc::SYS_futex);
            exercise();
        })
        .join();
    });
}

#[test]
fn without_record_locks_it_refuses_to_connect() {
    isolate::alone(|| {
        let stage = Stage::new();
        Fork::spawn(|| {
            deny(libc::SYS_fcntl);
            assert_fails(stage.segment.connect(), &["register as a client", "not permitted"]);
        })
        .join();
    });
}
