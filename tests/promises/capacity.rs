//! What is no longer used is reclaimed, and a segment that is really full says so.

use gme_shm::admin::{Capacity, Scratch};
use gme_tests::{Fork, Order, Puppet, isolate};

use crate::support::{LOCK, assert_fails};

const SMALL: Capacity = Capacity { locks: 8, seats: 16 };

fn use_names(capacity: Capacity, names: u64) {
    let segment = Scratch::new(capacity).unwrap();
    let _holder = Puppet::holding(segment.name(), LOCK, "a");
    let client = segment.connect().unwrap();
    for name in 0..names {
        drop(client.open(&format!("/srv/file {name}")).unwrap().session("a").unwrap());
    }
    let snapshot = client.snapshot();
    assert_eq!((snapshot.totals.passages, snapshot.used), (names + 1, Capacity { locks: 1, seats: 1 }));
    assert!(client.open(LOCK).unwrap().try_acquire(gme_shm::Request::exclusive()).unwrap().is_none());
}

#[test]
fn many_names_fit_a_small_segment() {
    use_names(SMALL, 1000);
}

#[test]
#[ignore = "long"]
fn a_hundred_thousand_names_fit_the_default_segment() {
    use_names(Capacity::default(), 100_000);
}

/// Each exits with two handles open: one on a common lock, which it holds, and one on a lock of its own.
fn run_processes(capacity: Capacity, processes: u64) {
    let segment = Scratch::new(capacity).unwrap();
    for number in 0..processes {
        isolate::watchdog();
        Fork::spawn(|| {
            let client = segment.connect().unwrap();
            let (mut common, own) =
                (client.open_raw(LOCK).unwrap(), client.open(&number.to_string()).unwrap());
            common.acquire(gme_shm::Request::exclusive()).unwrap();
            std::mem::forget((common, own));
        })
        .join();
    }
    assert_eq!(segment.connect().unwrap().snapshot().totals.passages, processes);
}

#[test]
fn many_short_lived_processes_fit_a_small_segment() {
    isolate::alone(|| run_processes(SMALL, 200));
}

#[test]
#[ignore = "long"]
fn a_hundred_thousand_short_lived_processes_fit_the_default_segment() {
    isolate::alone(|| run_processes(Capacity::default(), 100_000));
}

#[test]
fn a_full_segment_names_the_limit_and_the_cure() {
    let segment = Scratch::new(Capacity { locks: 2, seats: 3 }).unwrap();
    let client = segment.connect().unwrap();
    let (mut one, mut two) =
        (Puppet::open(segment.name(), "one"), Puppet::holding(segment.name(), "two", "a"));
    assert_fails(client.open("three"), &["all 2 locks", "gmed --locks"]);
    let _last = client.open("two").unwrap();
    assert_fails(client.open("one"), &["all 3 seats", "gmed --seats"]);

    one.obey(Order::Close);
    let _three = client.open("three").unwrap();
    two.kill();
    assert!(client.open("two").unwrap().exclusive().unwrap().holder_died());
}
