//! What is no longer used is reclaimed, and a segment that is really full says so.

use gme_shm::Client;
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

fn mark(client: &Client, name: &str) {
    let mut lock = client.open_raw(name).unwrap();
    lock.acquire(gme_shm::Request::exclusive()).and_then(|()| lock.abandon()).unwrap();
}

fn is_marked(client: &Client, name: &str) -> bool {
    client.open(name).unwrap().exclusive().unwrap().holder_died()
}

#[test]
fn marks_give_up_their_slots_and_the_latest_ten_thousand_are_remembered() {
    for capacity in [SMALL, Capacity::default()] {
        let segment = Scratch::new(capacity).unwrap();
        let (client, job) = (segment.connect().unwrap(), |number| format!("job {number}"));
        (0..10_000).for_each(|number| mark(&client, &job(number)));
        assert!(!is_marked(&client, "fresh"));
        assert!((0..10_000).all(|number| is_marked(&client, &job(number))));
        assert_eq!(client.clear_all_marks().unwrap(), 10_000);
        assert!((0..10_000).step_by(7).all(|number| !is_marked(&client, &job(number))));
    }
}

#[test]
fn a_remembered_mark_makes_a_set_up_due_and_is_cleared_once() {
    let segment = Scratch::new(Capacity { locks: 1, seats: 2 }).unwrap();
    let client = segment.connect().unwrap();
    ["mended", "cleared", "last"].into_iter().for_each(|name| mark(&client, name));
    let mut lock = client.open_raw("mended").unwrap();
    lock.acquire(gme_shm::Request::session("a")).and_then(|()| lock.release()).unwrap();
    lock.acquire(gme_shm::Request::session("a").with_setup()).unwrap();
    assert!(lock.holder_died() && lock.setup_due());
    lock.mark_consistent().unwrap();
    drop(lock);
    let cleared = ["cleared", "cleared", "unknown"].map(|name| client.clear_mark(name).unwrap());
    assert_eq!(cleared, [true, false, false]);
    assert_eq!(["mended", "cleared", "last"].map(|name| is_marked(&client, name)), [false, false, true]);
}

#[test]
fn clearing_notices_a_dead_holder_and_does_not_wait_for_a_live_one() {
    let segment = Scratch::new(SMALL).unwrap();
    let client = segment.connect().unwrap();
    let _live = Puppet::holding(segment.name(), LOCK, "a");
    Puppet::holding(segment.name(), LOCK, "a").kill();
    Puppet::holding(segment.name(), "other", "a").kill();
    assert!(client.clear_mark(LOCK).unwrap());
    assert_eq!(client.clear_all_marks().unwrap(), 1);
    assert!(client.snapshot().locks.iter().all(|lock| !lock.holder_died));
}

#[test]
fn every_slot_can_be_had_and_found_again_however_far_from_home() {
    let segment = Scratch::new(Capacity { locks: 300, seats: 301 }).unwrap();
    let client = segment.connect().unwrap();
    for round in 0..3 {
        let open = |number| client.open_raw(&format!("{round} {number}")).unwrap();
        let mut held: Vec<_> = (0..300).map(open).collect();
        held.iter_mut().for_each(|lock| lock.acquire(gme_shm::Request::exclusive()).unwrap());
        assert!(
            (0..300).all(|number| open(number).acquire(gme_shm::Request::exclusive().no_wait()).is_err())
        );
    }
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
