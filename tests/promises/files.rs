//! A hostile `/dev/shm`, always one of the test's own: it works, or the error names the cause and the cure.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::PathBuf;

use gme_shm::Client;
use gme_shm::admin::{Capacity, Draft, Scratch};
use gme_tests::isolate::{self, with_private_shm};
use gme_tests::{Fork, Puppet, seccomp, wait_for_queue};
use nix::mount::{MsFlags, mount};

use crate::support::{Flag, LOCK, assert_fails};

/// The segment that a client creates for itself, the tests being root in their namespace.
pub const OWN: &str = "user-0";

pub fn path(segment: &str) -> PathBuf {
    gme_shm::segment_path(segment).unwrap()
}

pub fn create(segment: &str, group: Option<u32>) {
    assert!(Draft::new(segment, Capacity { locks: 4, seats: 4 }, group).unwrap().publish().unwrap());
}

fn cover(directory: &str, flags: MsFlags, options: &str) {
    mount(Some("tmpfs"), directory, Some("tmpfs"), flags, Some(options)).unwrap();
}

fn files() -> usize {
    fs::read_dir("/dev/shm").unwrap().count()
}

#[test]
fn first_clients_that_race_make_one_private_segment() {
    with_private_shm(|| {
        let (start, end) = (Flag::new(), Flag::new());
        let race = || {
            start.wait();
            let mut lock = Client::connect_to(OWN).unwrap().open(LOCK).unwrap();
            let _held = lock.shared().unwrap();
            end.wait();
        };
        let clients: Vec<_> = (0..16).map(|_| Fork::spawn(race)).collect();
        start.raise();
        wait_for_queue(&Client::connect_to(OWN).unwrap(), LOCK, clients.len(), 0);
        assert_eq!((files(), path(OWN).metadata().unwrap().permissions().mode() & 0o777), (1, 0o600));
        end.raise();
        clients.into_iter().for_each(Fork::join);
    });
}

#[test]
fn no_other_segment_is_created_by_a_client() {
    with_private_shm(|| {
        assert_fails(Client::connect_to("system"), &["does not exist", "systemctl start gmed"]);
        assert_fails(Client::connect_to("user-7"), &["does not exist", "gmed --segment"]);
        assert_eq!(files(), 0);
    });
}

#[test]
fn full() {
    with_private_shm(|| {
        cover("/dev/shm", MsFlags::empty(), "size=1m");
        assert_fails(Client::connect_to(OWN), &["/dev/shm is full", "enlarge it"]);
        assert_eq!(files(), 0);
    });
}

#[test]
fn filled_once_the_segment_exists() {
    with_private_shm(|| {
        cover("/dev/shm", MsFlags::empty(), "size=8m");
        Client::connect_to(OWN).unwrap();
        assert!(fs::write("/dev/shm/filler", vec![1; 8 << 20]).is_err());
        // A page that had not been allocated would be a SIGBUS here.
        let client = Client::connect_to(OWN).unwrap();
        assert_eq!(client.snapshot().used.seats, 0);
        assert!(client.open(LOCK).unwrap().exclusive().is_ok());
    });
}

#[test]
fn read_only() {
    with_private_shm(|| {
        create("made", None);
        cover("/dev/shm", MsFlags::MS_REMOUNT | MsFlags::MS_RDONLY, "");
        for segment in [OWN, "made"] {
            assert_fails(Client::connect_to(segment), &["Read-only", "mount /dev/shm read-write"]);
        }
    });
}

#[test]
fn missing() {
    with_private_shm(|| {
        cover("/dev", MsFlags::empty(), "");
        for segment in [OWN, "system"] {
            assert_fails(Client::connect_to(segment), &["mount a tmpfs on /dev/shm"]);
        }
    });
}

#[test]
fn something_else_has_the_name() {
    with_private_shm(|| {
        create("real", None);
        symlink(path("real"), path(OWN)).unwrap();
        symlink("/dev/shm/nowhere", path("dangling")).unwrap();
        fs::create_dir(path("directory")).unwrap();
        nix::unistd::mkfifo(&path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        fs::set_permissions(path("real"), Permissions::from_mode(0o666)).unwrap();
        let (link, special) = ("symbolic link", "not a regular file");
        for (segment, cause) in [
            (OWN, link),
            ("dangling", link),
            ("directory", special),
            ("pipe", special),
            ("real", "every user"),
        ] {
            assert_fails(Client::connect_to(segment), &[cause, "have it removed"]);
        }
        assert_eq!(files(), 5);
    });
}

#[test]
fn an_unknown_layout_or_a_damaged_file() {
    with_private_shm(|| {
        let connect_after = |harm: &dyn Fn(File) -> std::io::Result<()>| {
            let _ = fs::remove_file(path(OWN));
            create(OWN, None);
            harm(File::options().write(true).open(path(OWN)).unwrap()).unwrap();
            Client::connect_to(OWN)
        };
        let with_word =
            |word: u64, value: u64| connect_after(&|file| file.write_all_at(&value.to_ne_bytes(), 8 * word));
        assert_fails(with_word(0, 0), &["damaged", "remove it"]);
        assert_fails(with_word(1, 2), &["layout version 2", "upgrade"]);
        assert_fails(with_word(2, 1 << 40), &["unknown features 0x10000000000", "upgrade"]);
        assert!(with_word(3, u64::MAX).is_ok(), "an optional feature may be ignored");
        for length in [0, 100, 70_000] {
            assert_fails(connect_after(&|file| file.set_len(length)), &["damaged", "short", "remove it"]);
        }
    });
}

#[test]
fn a_full_segment_names_who_fills_it() {
    let segment = Scratch::new(Capacity { locks: 1, seats: 2 }).unwrap();
    let (hog, client) = (Puppet::open(segment.name(), LOCK), segment.connect().unwrap());
    let who = format!("pid {} (gme-puppet) has 1 handle", hog.pid());
    assert_fails(client.open("another"), &["all 1 locks", &who]);
    let _last = client.open(LOCK).unwrap();
    assert_fails(client.open(LOCK), &["all 2 seats", &who]);
}

#[test]
fn overlayfs_is_refused() {
    with_private_shm(|| {
        ["lower", "upper", "work"].iter().for_each(|it| fs::create_dir(format!("/dev/shm/{it}")).unwrap());
        create("made", None);
        fs::rename(path("made"), "/dev/shm/upper/gme.made").unwrap();
        let layers = "lowerdir=/dev/shm/lower,upperdir=/dev/shm/upper,workdir=/dev/shm/work";
        if let Err(error) =
            mount(Some("overlay"), "/dev/shm", Some("overlay"), MsFlags::empty(), Some(layers))
        {
            return isolate::skip(&format!("cannot mount an overlayfs: {error}"));
        }
        for segment in [OWN, "made", "/dev/shm/path"] {
            assert_fails(Client::connect_to(segment), &["overlayfs", "tmpfs"]);
        }
        assert_eq!(files(), 1);
    });
}

#[test]
fn a_kernel_that_only_pretends_to_take_record_locks_is_refused() {
    with_private_shm(|| {
        create(OWN, None);
        Fork::spawn(|| {
            seccomp::pretend_here(libc::SYS_fcntl, 1, libc::F_OFD_SETLK as u64);
            assert_fails(Client::connect_to(OWN), &["record lock", "pass for dead"]);
        })
        .join();
    });
}
