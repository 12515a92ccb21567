//! Other users, and users who only seem to be root. Each test has a `/dev/shm` of its own.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, lchown, symlink};
use std::process::Command;

use gme_shm::{Client, Error, Request};
use gme_tests::isolate::{self, with_private_shm};
use gme_tests::{Ask, Fork, Order, Puppet};
use nix::mount::{MsFlags, mount};
use nix::unistd::{Gid, Uid, setgid, setgroups, setuid};

use crate::files::{OWN, create, path};
use crate::support::{LOCK, assert_fails};

fn with_other_users(body: impl FnOnce()) {
    if isolate::is_root() {
        with_private_shm(body)
    } else {
        isolate::skip("only root can act as other users")
    }
}

fn as_user(uid: u32, groups: &[u32], body: impl FnOnce()) {
    Fork::spawn(|| {
        setgroups(&groups.iter().copied().map(Gid::from_raw).collect::<Vec<_>>()).unwrap();
        setgid(Gid::from_raw(uid)).and_then(|()| setuid(Uid::from_raw(uid))).unwrap();
        body();
    })
    .join();
}

#[test]
fn the_wrong_user_or_group() {
    with_other_users(|| {
        create("private", None);
        create("team", Some(54_321));
        let mut lock = Client::connect_to("team").unwrap().open(LOCK).unwrap();
        let _held = lock.session("a").unwrap();
        as_user(50_001, &[], || {
            assert_fails(Client::connect_to("private"), &["private to uid 0", "gmed with --group"]);
            assert_fails(Client::connect_to("team"), &["group 54321", "usermod -aG"]);
        });
        as_user(50_001, &[54_321], || {
            let mut lock = Client::connect_to("team").unwrap().open(LOCK).unwrap();
            assert!(lock.try_acquire(Request::session("b")).unwrap().is_none());
            assert!(lock.try_acquire(Request::session("a")).unwrap().is_some());
        });
    });
}

#[test]
fn another_users_file_has_the_name() {
    with_other_users(|| {
        for segment in [OWN, "user-50002", "system"] {
            create(segment, None);
            chown(path(segment), Some(50_001), None).unwrap();
        }
        let message = &["another user (uid 50001) owns it", "have it removed"];
        assert_fails(Client::connect_to(OWN), message);
        assert_fails(Client::connect_to("system"), message);
        as_user(50_002, &[], || assert_fails(Client::connect_to("user-50002"), message));
    });
}

#[test]
fn a_group_in_common_does_not_make_a_system_segment() {
    with_other_users(|| {
        create("system", Some(54_321));
        for planter in [50_001, 65_534] {
            chown(path("system"), Some(planter), None).unwrap();
            as_user(50_002, &[54_321], || assert_fails(Client::connect_to("system"), &["another user"]));
        }
        chown(path("system"), Some(999), None).unwrap();
        as_user(50_002, &[54_321], || drop(Client::connect_to("system").unwrap()));
    });
}

#[test]
fn a_path_is_private_unless_its_folder_is_set_group_id() {
    with_other_users(|| {
        for (folder, mode, expected) in [("plain", 0o770, 0o600), ("team", 0o2770, 0o660)] {
            let (folder, file) = (format!("/dev/shm/{folder}"), format!("/dev/shm/{folder}/locks"));
            fs::create_dir(&folder).and_then(|()| chown(&folder, None, Some(54_321))).unwrap();
            fs::set_permissions(&folder, Permissions::from_mode(mode)).unwrap();
            as_user(50_001, &[54_321], || drop(Client::connect_to(&file).unwrap()));
            assert_eq!(fs::metadata(&file).unwrap().mode() & 0o7777, expected);
        }
        as_user(50_002, &[54_321], || {
            Client::connect_to("/dev/shm/team/locks").unwrap();
            assert_fails(
                Client::connect_to("/dev/shm/plain/locks"),
                &["private to uid 50001", "set-group-id"],
            );
        });
    });
}

#[test]
fn a_path_where_anyone_can_write_is_not_taken_from_another_user() {
    with_other_users(|| {
        as_user(50_001, &[], || drop(Client::connect_to("/dev/shm/theirs").unwrap()));
        assert_fails(Client::connect_to("/dev/shm/theirs"), &["another user (uid 50001)"]);
        symlink("/dev/shm/victim", "/dev/shm/link")
            .and_then(|()| lchown("/dev/shm/link", Some(50_001), None))
            .unwrap();
        assert_fails(Client::connect_to("/dev/shm/link"), &["symbolic link"]);
        assert_fails(Client::connect_to("/dev/shm/../shm/gme.system"), &["systemctl start gmed"]);
    });
}

/// A puppet of user 50001 on its default segment, started through `wrapper`. `None` if that cannot run here.
fn disguised(wrapper: &[&str]) -> Option<Puppet> {
    let command = || {
        let mut command = Command::new("setpriv");
        command.args(["--reuid=50001", "--regid=50001", "--clear-groups"]).args(wrapper);
        command.env_remove("GME_SEGMENT").current_dir("/");
        command
    };
    if !command().arg("true").output().is_ok_and(|output| output.status.success()) {
        isolate::skip(&format!("an ordinary user cannot run {wrapper:?}"));
        return None;
    }
    Some(Puppet::spawn(command().arg("/dev/shm/puppet")))
}

#[test]
fn seeming_to_be_root_keeps_the_users_own_segment() {
    with_other_users(|| {
        if fs::exists("/etc/gme").unwrap() {
            mount(Some("tmpfs"), "/etc/gme", Some("tmpfs"), MsFlags::empty(), None::<&str>).unwrap();
        }
        fs::copy(Puppet::program(), "/dev/shm/puppet").unwrap();
        for wrapper in [&["unshare", "-r"][..], &["fakeroot"], &["unshare", "--map-user=7"]] {
            let Some((mut first, mut plain)) = disguised(wrapper).zip(disguised(&[])) else { continue };
            first.obey(Order::Open(LOCK.into()));
            first.obey(Order::Acquire(Ask::exclusive()));
            plain.obey(Order::Open(LOCK.into()));
            assert_eq!(
                plain.call(Order::Acquire(Ask::exclusive().no_wait())),
                Err(Error::Timeout.to_string())
            );
            assert!(!path(OWN).exists(), "{wrapper:?}");
            assert!(first.finish().status.success());
            fs::remove_file(path("user-50001")).unwrap();
        }
        for mut lost in
            [&["unshare", "-r", "unshare", "-r"][..], &["unshare", "-U"]].into_iter().filter_map(disguised)
        {
            assert!(lost.call(Order::Connect).unwrap_err().contains("set GME_SEGMENT"));
        }
        assert!(Client::connect().unwrap().open(LOCK).unwrap().exclusive().is_ok());
    });
}
