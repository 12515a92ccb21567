//! A segment at a path.

use std::fs;
use std::os::unix::fs::symlink;
use std::time::Duration;

use gme_shm::{Client, Request};
use gme_tests::isolate::with_private_shm;
use gme_tests::{Daemon, Order, Puppet, lock_status};
use nix::mount::{MsFlags, mount};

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

fn pretend_boot(id: &str) {
    let file = format!("/dev/shm/boot-{id}");
    fs::write(&file, id).unwrap();
    mount(Some(&*file), "/proc/sys/kernel/random/boot_id", None::<&str>, MsFlags::MS_BIND, None::<&str>)
        .unwrap();
}

#[test]
fn a_file_from_before_the_last_boot_keeps_only_its_settings_and_marks() {
    with_private_shm(|| {
        let (segment, window) = ("/dev/shm/locks", Some(Duration::from_secs(3)));
        let mut holder = Puppet::holding(segment, LOCK, "a");
        holder.obey(Order::SetBatch(window));
        let waiter = Puppet::waiting(segment, LOCK, "b");

        // A container may show another id than its neighbours, which are alive all the same.
        pretend_boot("second");
        assert!(Client::connect_to(segment).unwrap().is_held(LOCK).unwrap());

        // The machine stops with the count of clients not yet written, so the next would pass for the holder.
        let mut disk = fs::read(segment).unwrap();
        disk[128..136].fill(0);
        drop((waiter, holder));
        fs::write(segment, disk).unwrap();
        let client = Client::connect_to(segment).unwrap();
        let status = lock_status(&client, LOCK).unwrap();
        assert_eq!((status.handles, status.holder_died, status.batch), (0, true, window));
        assert!(client.open(LOCK).unwrap().try_acquire(Request::exclusive()).unwrap().unwrap().holder_died());
    });
}

#[test]
fn a_file_that_was_moved_away_and_back_serves_again_once_nobody_is_attached() {
    let folder = Folder::new();
    let (segment, away) = (folder.name("locks"), folder.name("away"));
    let mut holder = Puppet::holding(&segment, LOCK, "a");
    fs::rename(&segment, &away).unwrap();
    holder.obey(Order::Check);
    assert_fails(Client::connect_to(&away), &["was deleted"]);
    holder.kill();
    fs::rename(&away, &segment).unwrap();
    assert!(Puppet::holding(&segment, LOCK, "b").holder_died());
}
