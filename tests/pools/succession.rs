//! A request goes on in the segment that follows a deleted one.

use gme_shm::Client;
use gme_tests::wait_until;

use crate::support::{ALONE, MOMENT, items, served};

#[test]
fn a_member_held_in_a_deleted_file_stays_taken_and_the_rest_are_free() {
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = directory.path().join("segment");
    let pool = || Client::attach(path.to_str().unwrap()).unwrap().open_raw_pool("gpu", 0..2).unwrap();
    let (mut holder, mut big, mut small) = (pool(), pool(), pool());
    holder.acquire(ALONE, 1).unwrap();
    assert!(!big.request(ALONE, 2).unwrap());
    std::fs::remove_file(&path).unwrap();
    wait_until("the request to move", || !big.wait(MOMENT).unwrap() && big.client().followed().is_some());
    assert!(!big.wait(MOMENT).unwrap());
    drop(holder);
    assert_eq!(served(&mut big), "0,1");

    let (mut first, second) = (big.into_members(), pool());
    first.pop();
    std::fs::remove_file(&path).unwrap();
    assert!(second.client().check().is_ok());
    small.acquire(ALONE, 1).unwrap();
    assert_eq!(items(&small), "1");
}
