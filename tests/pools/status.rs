//! A pool as a snapshot shows it.

use gme_shm::Request;

use crate::support::{ALONE, Host};

#[test]
fn a_pool_shows_its_members_and_each_waiter_once() {
    let host = Host::new();
    let _holder = host.holding("8-11", Request::session("llama"), 1);
    let pools = host.client.snapshot().pools();
    assert_eq!((pools.len(), pools[0].name.as_str(), pools[0].size), (1, "gpu[8-11]", 4));
    assert_eq!(pools[0].members, ["gpu8", "gpu9", "gpu10", "gpu11"]);
    assert!(pools[0].queue.is_empty());

    let flux = Request::session("flux").limit(3);
    let _waiters =
        [(ALONE, 4), (flux, 1), (ALONE, 2), (flux, 1)].map(|(it, count)| host.waiting("8-11", it, count));
    let snapshot = host.client.snapshot();
    let pool = snapshot.pools().remove(0);
    let queue: Vec<_> =
        pool.queue.iter().map(|it| (it.party.session.as_deref(), it.count, it.reserved.len())).collect();
    assert_eq!(queue, [(None, 4, 3), (Some("flux"), 1, 0), (None, 2, 0), (Some("flux"), 1, 0)]);
    assert_eq!(snapshot.locks.iter().filter(|lock| !lock.is_pool_queue()).count(), 4);
}

#[test]
fn pools_that_overlap_show_apart() {
    let host = Host::new();
    let _holders = ["0-2", "2-3"].map(|list| host.holding(list, ALONE, 1));
    let names: Vec<_> = host.client.snapshot().pools().into_iter().map(|pool| pool.name).collect();
    assert_eq!(names, ["gpu[0-2]", "gpu[2-3]"]);
}

#[test]
fn a_seat_that_once_served_a_pool_does_not_show_as_one() {
    let segment = gme_tests::scratch();
    let client = segment.connect().unwrap();
    drop(client.open_pool("gpu", 0..2).unwrap().exclusive().unwrap());
    let mut locks: Vec<_> = (0..64).map(|_| client.open_raw("gpu0").unwrap()).collect();
    locks.iter_mut().for_each(|lock| lock.acquire(Request::shared()).unwrap());
    assert!(client.snapshot().pools().is_empty());
}

#[test]
fn a_pools_name_is_its_members_in_short() {
    let host = Host::new();
    for (prefix, list, name) in [
        ("port/", "8000-8099", "port/[8000-8099]"),
        ("gpu", "5,0,1,2", "gpu[0-2,5]"),
        ("db", "08-11", "db[08-11]"),
        ("db/", "rose,red", "db/[red,rose]"),
        ("", "étage,écran", "[écran,étage]"),
        ("", "a1,b2", "[a1,b2]"),
    ] {
        let items = gme_shm::pool::parse_items(list).unwrap();
        assert_eq!(host.client.open_raw_pool(prefix, items).unwrap().name(), name);
    }
    assert_eq!(host.client.open_raw_pool("p", (0..100).step_by(2)).unwrap().name(), "p[0,...,98]");
}
