//! A segment at a path.

use std::fs;
use std::os::unix::fs::symlink;

use gme_shm::{Client, Request};
use gme_tests::{Daemon, Order, Puppet};

use crate::support::{Folder, LOCK, assert_fails};

#[test]
fn every_spelling_is_one_segment_whichever_comes_first() {
    let folder = Folder::new();
    fs::create_dir(folder.name("sub")).unwrap();
    symlink(".", folder.name("here")).and_then(|()| symlink("sub/../locks", folder.name("link"))).unwrap();
    let up = "../".repeat(std::env::current_dir().unwrap().components().count());
    let spellings = ["locks", "link", "./locks", "sub/..//locks", "here/here/link"].map(|it| folder.name(it));
    for first in spellings.iter().chain([&format!("{up}{}", spellings[0])]) {
        let holder = Puppet::holding(first, LOCK, "a");
        for spelling in &spellings {
            let client = Client::connect_to(spelling).unwrap();
            assert_eq!(client.segment(), spellings[0]);
            assert!(client.open(LOCK).unwrap().try_acquire(Request::exclusive()).unwrap().is_none());
        }
        drop(holder);
        fs::remove_file(&spellings[0]).unwrap();
    }
}

#[test]
fn a_file_that_is_not_a_segment_is_left_as_it_is() {
    let folder = Folder::new();
    for content in [String::new(), "precious\n".repeat(10_000)] {
        fs::write(folder.name("notes"), &content).unwrap();
        assert_fails(Client::connect_to(&folder.name("notes")), &["damaged"]);
        assert_eq!(fs::read_to_string(folder.name("notes")).unwrap(), content);
    }
    symlink("loop", folder.name("loop")).unwrap();
    assert_fails(Client::connect_to(&folder.name("loop")), &["symbolic links"]);
    assert_fails(gme_shm::check_segment_place("/proc/self/locks"), &["not known to share memory"]);
    assert_fails(Client::connect_to("/proc/self/locks"), &["not known to share memory"]);
}

#[test]
fn a_daemon_serves_and_replaces_it() {
    let folder = Folder::new();
    let segment = folder.name("locks");
    let mut holder = Puppet::holding(&segment, LOCK, "a");
    let daemon = Daemon::start(&segment, &["--seats", "7"]);
    let mut waiter = Puppet::open(&segment, LOCK);
    waiter.send(Order::Acquire("b".into()));
    daemon.wait_for_stderr("resizing");
    holder.kill();
    waiter.enters();
    assert!(waiter.holder_died());
    assert_eq!(Client::connect_to(&segment).unwrap().snapshot().capacity.seats, 7);
}
