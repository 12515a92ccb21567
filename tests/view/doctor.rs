//! Each ailment is set up for real, and must be named with its cure.

use std::fs::{self, OpenOptions, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};

use gme_shm::admin::{Capacity, Scratch};
use gme_tests::{Daemon, Process, Puppet, SegmentName, built, isolate, scratch};
use nix::mount::{MsFlags, mount};
use serde_json::Value;

use crate::{gmectl, show, status};

fn diagnose(segment: &str) -> Value {
    let output = Process::run(&mut gmectl(segment, &["doctor", "--json"]));
    let diagnosis: Value = serde_json::from_str(&output.stdout).unwrap();
    let findings = diagnosis["findings"].as_array().unwrap();
    assert!(findings.iter().all(|it| (it["level"] == "ok") == it["cure"].is_null()), "{diagnosis:#}");
    let healthy = findings.iter().all(|it| it["level"] != "fault");
    assert_eq!((output.status.code(), &diagnosis["healthy"]), (Some((!healthy).into()), &healthy.into()));
    diagnosis
}

#[track_caller]
fn assert_finds(segment: &str, check: &str, level: &str, words: &str) {
    let diagnosis = diagnose(segment);
    let is_it = |it: &Value| it["check"] == check && it["level"] == level && it.to_string().contains(words);
    assert!(diagnosis["findings"].as_array().unwrap().iter().any(is_it), "{diagnosis:#}");
}

#[test]
fn the_daemon_may_be_running_stopped_or_gone() {
    let segment = SegmentName::unique();
    let name = segment.name();
    assert_finds(name, "segment", "fault", "gmed --segment");
    let mut daemon = Daemon::start(name, &[]);
    assert!(show(name, &["doctor"]).contains(&format!("gmed is running (pid {})", daemon.pid())));
    daemon.stop();
    assert_finds(name, "daemon", "warning", "kill -CONT");
    daemon.kill();
    assert_finds(name, "daemon", "warning", "not running");
}

#[test]
fn every_page_of_every_arena_is_located() {
    let segment = Scratch::new(Capacity::default()).unwrap();
    if let Err(error) = segment.connect().unwrap().placement() {
        return isolate::skip(&error.to_string());
    }
    let diagnosis = diagnose(segment.name());
    let arenas = diagnosis["arenas"].as_array().unwrap();
    assert!(!arenas.is_empty());
    for arena in arenas {
        assert!(arena["unknown"] == 0 && !arena["pages"].as_object().unwrap().is_empty(), "{arena}");
    }
}

#[test]
fn a_bad_mode_version_or_header_is_named() {
    let segment = scratch();
    let set_mode = |mode| fs::set_permissions(segment.path(), Permissions::from_mode(mode)).unwrap();
    set_mode(0o644);
    assert_finds(segment.name(), "permissions", "warning", "chmod 600");
    set_mode(0o666);
    assert_finds(segment.name(), "permissions", "fault", "every user can write it");
    set_mode(0o660);
    assert_finds(segment.name(), "permissions", "ok", "shared with its group");

    let file = OpenOptions::new().write(true).open(segment.path()).unwrap();
    file.write_all_at(&7u64.to_ne_bytes(), 8).unwrap();
    assert_finds(segment.name(), "versions", "fault", "layout version 7");
    file.set_len(0).unwrap();
    assert_finds(segment.name(), "segment", "fault", "damaged");
}

#[test]
fn a_nearly_full_segment_and_a_death_are_warnings() {
    let segment = Scratch::new(Capacity { locks: 4, seats: 10 }).unwrap();
    assert_finds(segment.name(), "capacity", "ok", "0 of 10 seats");
    let client = segment.connect().unwrap();
    let _handles = [(); 8].map(|()| client.open("other").unwrap());
    let mut holder = Puppet::holding(segment.name(), "lock", "a");
    assert_finds(segment.name(), "capacity", "warning", "gmed --seats");
    holder.kill();
    assert_finds(segment.name(), "locks", "warning", "a holder of lock died");
}

#[test]
fn a_full_segment_is_a_fault_that_names_who_fills_it_unless_that_is_dead() {
    for (what, capacity) in
        [("locks", Capacity { locks: 1, seats: 4 }), ("seats", Capacity { locks: 4, seats: 1 })]
    {
        let segment = Scratch::new(capacity).unwrap();
        let mut holder = Puppet::holding(segment.name(), "lock", "a");
        let who = format!("pid {} (gme-puppet) has 1 handle", holder.pid());
        assert_finds(segment.name(), "capacity", "fault", &who);
        assert!(show(segment.name(), &["status"]).contains(&format!("is full, with 1/1 {what}: {who}")));
        assert_eq!(status(segment.name())["crowding"]["occupants"][0]["pid"], holder.pid());
        holder.kill();
        assert_eq!(diagnose(segment.name())["healthy"], true);
        assert!(!show(segment.name(), &["status"]).contains("full"));
    }
}

#[test]
fn whoever_still_maps_a_deleted_segment_is_named() {
    let segment = scratch();
    let mut holder = Puppet::holding(segment.name(), "lock", "a");
    assert_finds(segment.name(), "deleted", "ok", "");
    fs::remove_file(segment.path()).unwrap();
    assert_finds(segment.name(), "deleted", "fault", &format!("pid {}", holder.pid()));
    holder.kill();
    assert_finds(segment.name(), "deleted", "ok", "");
}

#[test]
fn dev_shm_may_be_small_unsafe_or_read_only() {
    built::gmectl();
    isolate::with_private_shm(|| {
        let cover =
            |flags, options| mount(Some("tmpfs"), "/dev/shm", Some("tmpfs"), flags, Some(options)).unwrap();
        cover(MsFlags::empty(), "size=1m,mode=777");
        assert_finds("user-0", "space", "fault", "a segment needs");
        assert_finds("user-0", "permissions", "warning", "chmod 1777");
        cover(MsFlags::empty(), "size=6m");
        assert_finds("user-0", "space", "ok", "6.0 MiB free");
        gme_shm::Client::connect_to("user-0").unwrap();
        assert_finds("user-0", "space", "warning", "replace the segment");
        cover(MsFlags::MS_RDONLY, "size=6m");
        assert_finds("user-0", "space", "fault", "remount,rw");
    });
}

#[test]
fn it_says_who_does_not_exclude_whom() {
    built::gmectl();
    isolate::with_private_shm(|| {
        mount(Some("tmpfs"), "/etc", Some("tmpfs"), MsFlags::empty(), Some("mode=755")).unwrap();
        let own = gme_shm::default_segment().unwrap();
        assert_finds(&own, "users", "ok", "root and every other user have different segments");
        let mut early = Puppet::holding(&own, "backup", "a");

        fs::create_dir("/etc/gme").unwrap();
        fs::write("/etc/gme/gmed.toml", "").unwrap();
        for segment in ["system", &own] {
            assert_finds(
                segment,
                "users",
                "warning",
                &format!("{own} is still in use by pid {},", early.pid()),
            );
        }
        early.kill();
        for segment in ["system", &own] {
            assert_finds(segment, "users", "ok", "no program is still using");
        }
    });
}

#[test]
fn a_path_where_holders_could_meet_is_a_fault_before_its_file_exists() {
    assert_finds("/proc/gme-locks", "segment", "fault", "refusing to use");
}
