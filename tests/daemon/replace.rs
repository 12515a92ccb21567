//! A segment gives way to another, after a deletion or for another capacity, and never while it has a holder.

use std::fs;
use std::time::Duration;

use gme_shm::admin::Capacity;
use gme_shm::{Client, Error};
use gme_tests::seccomp::filter;
use gme_tests::{Ask, Daemon, Order, Process, Puppet, built, isolate, lock_status};
use nix::mount::{MsFlags, mount};

use crate::support::{Site, assert_failed, some_group};

const WINDOW: Option<Duration> = Some(Duration::from_secs(7));

#[track_caller]
fn assert_out_of_service(segment: &str) {
    assert!(matches!(Client::connect_to(segment), Err(Error::Retired { .. })));
}

#[test]
fn a_deleted_segment_comes_back_only_when_its_holder_has_left() {
    let (site, group) = (Site::new("seats = 32"), some_group());
    let daemon = site.start(&["--group", &group.to_string()]);
    let mut holder = Puppet::holding(site.name(), "a", "one");
    let mut waiter = Puppet::waiting(site.name(), "a", "two");
    holder.obey(Order::SetBatch(WINDOW));
    fs::remove_file(site.path()).unwrap();

    daemon.wait_for_stderr(&format!("waiting for pid {}", holder.pid()));
    assert_out_of_service(site.name());
    assert_failed(&site.run(&[]), 1, "another gmed");
    assert!(!site.path().exists() && !waiter.has_replied());

    holder.release();
    site.wait_until_in_service();
    assert_eq!((site.capacity().seats, site.mode_and_group(), site.batch("a")), (32, (0o660, group), WINDOW));
    waiter.enters();
    assert_eq!(holder.call(Order::Acquire(Ask::session("one").no_wait())), Err(Error::Timeout.to_string()));
    waiter.release();
    // The new file is watched like the old.
    Puppet::holding(site.name(), "a", "three").kill();
    daemon.wait_for_stderr("died holding lock \"a\" in session \"three\"");
}

#[test]
fn a_renamed_segment_counts_as_deleted() {
    let (site, elsewhere) = (Site::new(""), Site::new(""));
    let _daemon = site.start(&[]);
    let mut old = Puppet::open(site.name(), "a");
    fs::rename(site.path(), elsewhere.path()).unwrap();
    site.wait_until_in_service();
    old.obey(Order::Acquire("one".into()));
    assert!(site.client().is_held("a").unwrap());
}

#[test]
fn no_client_recreates_a_user_segment_that_is_draining() {
    built::gmed();
    isolate::with_private_shm(|| {
        let mut holder = Puppet::holding("user-0", "a", "one");
        let home = tempfile::tempdir().unwrap();
        let daemon =
            Daemon::start_with("user-0", Daemon::command("user-0", &[]).env("XDG_CONFIG_HOME", home.path()));
        daemon.wait_for_stderr("is ready");
        fs::remove_file("/dev/shm/gme.user-0").unwrap();
        assert_out_of_service("user-0");
        holder.kill();
        daemon.wait_for_stderr("created");
        assert!(Puppet::holding("user-0", "a", "two").holder_died());
    });
}

#[test]
fn a_resize_waits_for_the_holders_and_keeps_policies_and_marks() {
    let site = Site::new("seats = 16\n[lock.dropped]\nbatch = '1s'");
    let mut daemon = site.start(&[]);
    site.client().open("batched").unwrap().set_batch(WINDOW).unwrap();
    Puppet::holding(site.name(), "marked", "one").kill();
    let mut holder = Puppet::holding(site.name(), "a", "one");
    let mut waiter = Puppet::waiting(site.name(), "a", "two");

    site.reload(&mut daemon, "seats = 20\n[lock.dropped]\nbatch = '1s'").unwrap();
    site.reload(&mut daemon, "seats = 24\nlocks = 8").unwrap();
    assert_out_of_service(site.name());
    assert_eq!(site.capacity().seats, 16);

    holder.release();
    site.wait_until_in_service();
    assert_eq!(site.capacity(), Capacity { locks: 8, seats: 24 });
    assert_eq!((site.batch("batched"), site.batch("dropped")), (WINDOW, None));
    assert!(Puppet::holding(site.name(), "marked", "two").holder_died());
    waiter.enters();
    assert!(!waiter.holder_died());
}

#[test]
fn a_successor_has_every_setting_and_the_marks_that_had_no_slot() {
    let site = Site::new("locks = 3\nlock.patient.patience = 'auto'");
    let daemon = site.start(&[]);
    let (client, jobs) = (site.client(), ["a", "b", "c", "d"]);
    client.open_raw("closed").unwrap().set_open_sessions(false).unwrap();
    for job in jobs {
        Puppet::holding(site.name(), job, "one").kill();
    }
    drop(daemon);
    fs::write(site.config(), "seats = 16").unwrap();
    drop(site.start(&[]));
    let [patient, closed] = site.settings(["patient", "closed"]);
    assert!(patient.auto_patience && closed.never_open);
    assert_eq!(site.capacity(), Capacity { locks: 3, seats: 16 });
    let marks = ["a", "b", "c", "d", "e"].map(|job| Puppet::holding(site.name(), job, "two").holder_died());
    assert_eq!(marks, [true, true, true, true, false]);
}

#[test]
fn only_a_capacity_that_is_given_and_differs_resizes() {
    let site = Site::new("");
    drop(site.start(&["--locks", "4", "--seats", "16"]));
    let inode = site.inode();
    for flags in [&[][..], &["--seats", "16"]] {
        drop(site.start(flags));
        assert_eq!(site.inode(), inode);
    }
    let _daemon = site.start(&["--seats", "32"]);
    assert_eq!(site.capacity(), Capacity { locks: 4, seats: 32 });
}

#[test]
fn the_next_daemon_finishes_a_resize_that_was_cut_short() {
    let site = Site::new("");
    drop(site.start(&["--seats", "16"]));
    let mut holder = Puppet::holding(site.name(), "a", Ask::exclusive());
    drop(site.start(&["--seats", "32"]));
    assert_out_of_service(site.name());

    // This one is killed at the last step, with the new segment complete.
    let mut command = site.command(&["--seats", "32"]);
    let mut doomed = site.start_with(filter(&mut command, libc::SYS_linkat, libc::SECCOMP_RET_KILL_PROCESS));
    holder.kill();
    assert!(!doomed.finish().status.success());
    assert_out_of_service(site.name());

    let _daemon = site.start(&["--seats", "32"]);
    assert_eq!(site.capacity().seats, 32);
    assert!(Puppet::holding(site.name(), "a", "next").holder_died());
}

#[test]
fn a_resize_that_would_lose_a_mark_is_refused() {
    let site = Site::new("");
    let mut daemon = site.start(&[]);
    drop(["a", "b"].map(|lock| Puppet::holding(site.name(), lock, "one")));
    assert!(site.reload(&mut daemon, "locks = 1").unwrap_err().contains("2 locks have a policy or"));
    assert!(lock_status(&Client::connect_to(site.name()).unwrap(), "b").unwrap().holder_died);
}

#[test]
fn a_full_dev_shm_is_an_error_that_loses_nothing() {
    built::gmed();
    isolate::with_private_shm(|| {
        let limit = |size: &str| {
            mount(None::<&str>, "/dev/shm", None::<&str>, MsFlags::MS_REMOUNT, Some(size)).unwrap()
        };
        let site = Site::new("");
        limit("size=1m");
        assert_failed(&Process::run(&mut site.command(&[])), 1, "/dev/shm is full");

        limit("size=6m");
        let mut daemon = site.start(&[]);
        assert!(site.reload(&mut daemon, "seats = 5000").unwrap_err().contains("/dev/shm is full"));
        let mut holder = Puppet::holding(site.name(), "a", "one");

        // The deleted segment takes up room until its successor is there.
        fs::remove_file(site.path()).unwrap();
        holder.kill();
        daemon.wait_for_stderr("will keep trying");
        limit("size=16m");
        site.wait_until_in_service();
        assert!(Puppet::holding(site.name(), "a", "two").holder_died());
    });
}
