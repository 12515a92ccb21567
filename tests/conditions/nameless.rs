//! A segment that is inherited, and has no name.

use std::os::fd::AsRawFd;

use gme_shm::admin::Capacity;
use gme_shm::{Error, Nameless, Request};
use gme_tests::{Fork, fork, isolate};

#[test]
fn a_child_shares_it_by_descriptor_and_its_death_is_noticed() {
    isolate::alone(|| {
        let segment = Nameless::new(Capacity { locks: 2, seats: 4 }).unwrap();
        let mut lock = segment.connect().unwrap().open("held").unwrap();
        let _held = lock.exclusive().unwrap();
        let child = Fork::spawn(|| {
            let inherited = Nameless::from_descriptor(segment.descriptor().unwrap()).unwrap();
            let client = inherited.connect().unwrap();
            assert!(client.open("held").unwrap().try_acquire(Request::exclusive()).unwrap().is_none());
            let mut lock = client.open("free").unwrap();
            let _held = lock.exclusive().unwrap();
            fork::exit(0)
        });
        child.join();
        assert!(segment.connect().unwrap().open("free").unwrap().exclusive().unwrap().holder_died());
    });
}

#[test]
fn another_file_is_refused() {
    let file = tempfile::tempfile().unwrap();
    let stranger = Nameless::from_descriptor(file.as_raw_fd()).unwrap();
    assert!(matches!(stranger.connect(), Err(Error::Damaged { .. } | Error::System { .. })));
    assert!(matches!(Nameless::from_descriptor(-1), Err(Error::System { .. })));
}
