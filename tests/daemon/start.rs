//! Creating and adopting a segment, and ending in the middle of anything.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use gme_shm::admin::Capacity;
use gme_shm::{Client, Request};
use gme_tests::seccomp::filter;
use gme_tests::{Ask, DEADLINE, Daemon, Process, Puppet, built, isolate, lock_status, wait_until};
use nix::sys::signal::Signal;

use crate::support::{Site, assert_failed, some_group};

#[test]
fn it_creates_a_private_segment_that_outlasts_it() {
    let site = Site::new("");
    for (signal, verb) in [(Signal::SIGTERM, "created"), (Signal::SIGINT, "adopted")] {
        let mut daemon = site.start(&[]);
        daemon.signal(signal);
        let output = daemon.finish();
        assert!(output.status.success() && output.stderr.contains(verb) && output.stdout.is_empty());
    }
    let snapshot = site.client().snapshot();
    assert_eq!((snapshot.capacity, snapshot.daemon), (Capacity { locks: 1024, seats: 4096 }, None));
    assert!(snapshot.bytes <= 8 << 20);
    assert_eq!(site.mode_and_group().0, 0o600);
    drop(site.client().open("a").unwrap().exclusive().unwrap());
}

#[test]
fn it_adopts_a_segment_with_its_size_and_its_holds() {
    let segment = gme_tests::scratch();
    let mut holder = Puppet::holding(segment.name(), "a", "one");
    let mut waiter = Puppet::waiting(segment.name(), "a", "two");
    let daemon = Daemon::start(segment.name(), &[]);
    daemon.wait_for_stderr("is ready");
    assert!(daemon.stderr().contains("16 locks and 64 seats") && !waiter.has_replied());
    holder.release();
    waiter.enters();
    assert!(!waiter.holder_died());
}

#[test]
fn a_second_daemon_is_refused_and_changes_nothing() {
    let site = Site::new("");
    let first = site.start(&[]);
    assert_failed(&site.run(&["--seats", "8", "--group", &some_group().to_string()]), 1, "another gmed");
    let snapshot = site.client().snapshot();
    assert_eq!((snapshot.daemon.unwrap().pid, snapshot.retired), (Some(first.pid()), None));
    assert_eq!(site.mode_and_group().0, 0o600);
}

#[test]
fn of_daemons_that_start_together_one_stays() {
    let site = Site::new("");
    let mut daemons: Vec<_> = (0..4).map(|_| Process::spawn(&mut site.command(&[]))).collect();
    wait_until("three to give up", || daemons.iter_mut().filter_map(Process::status).count() >= 3);
    daemons.retain_mut(|daemon| daemon.status().is_none());
    daemons[0].wait_for_stderr("is ready");
}

#[test]
fn mode_and_group_do_not_depend_on_the_umask() {
    for umask in ["000", "077", "777"] {
        let (site, group) = (Site::new(""), some_group());
        let start = |flags: &[&str]| {
            let mut command = Command::new("sh");
            command.args(["-c", &format!("umask {umask}; exec \"$@\""), "sh"]).arg(built::gmed());
            site.start_with(command.args(["--segment", site.name()]).args(flags))
        };
        drop(start(&["--group", &group.to_string()]));
        assert_eq!(site.mode_and_group(), (0o660, group));
        drop(start(&[]));
        assert_eq!(site.mode_and_group().0, 0o600, "adopted without a group");
        fs::remove_file(site.path()).unwrap();
        drop(start(&[]));
        assert_eq!(site.mode_and_group().0, 0o600, "created without a group");
    }
}

#[test]
fn a_file_that_is_no_segment_is_refused_and_left_alone() {
    let site = Site::new("");
    let contents = vec![b'x'; 1 << 17];
    fs::write(site.path(), &contents).unwrap();
    fs::set_permissions(site.path(), std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
    assert_failed(&site.run(&[]), 1, "is damaged");
    assert_eq!(fs::read(site.path()).unwrap(), contents);

    fs::remove_file(site.path()).unwrap();
    std::os::unix::fs::symlink(site.config(), site.path()).unwrap();
    assert_failed(&site.run(&[]), 1, "symbolic link");
}

#[test]
fn where_mbind_is_refused_it_warns_and_goes_on() {
    let site = Site::new("");
    let refusal = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;
    let daemon = site.start_with(filter(&mut site.command(&[]), libc::SYS_mbind, refusal));
    assert!(daemon.stderr().contains("WARN mbind was refused"));
    assert!(site.client().snapshot().arenas.iter().all(|arena| !arena.bound));
    drop(site.client().open("a").unwrap().exclusive().unwrap());
}

#[test]
fn roots_daemon_gives_a_users_segment_to_that_user() {
    if !isolate::is_root() {
        return isolate::skip("it needs root");
    }
    built::gmed();
    isolate::with_private_shm(|| {
        let path = "/dev/shm/gme.user-4242";
        for verb in ["created", "adopted"] {
            let daemon = Daemon::start("user-4242", &[]);
            daemon.wait_for_stderr("is ready");
            assert!(daemon.stderr().contains(verb));
            assert_eq!(fs::metadata(path).unwrap().uid(), 4242);
            std::os::unix::fs::chown(path, Some(0), None).unwrap();
        }
    });
}

#[test]
fn killed_while_creating_it_leaves_nothing() {
    built::gmed();
    isolate::with_private_shm(|| {
        let site = Site::new("");
        for call in [libc::SYS_fchmod, libc::SYS_mbind, libc::SYS_fallocate, libc::SYS_linkat] {
            let output = Process::run(filter(&mut site.command(&[]), call, libc::SECCOMP_RET_KILL_PROCESS));
            assert_eq!(output.status.signal(), Some(libc::SIGSYS), "system call {call}");
            assert_eq!(fs::read_dir("/dev/shm").unwrap().count(), 0, "system call {call}");
        }
        assert!(site.start(&[]).stderr().contains("created"));
    });
}

#[test]
fn killed_restarted_or_upgraded_under_load_it_loses_nothing() {
    let site = Site::new("");
    // As a package manager does it: a new file takes the name while the old program still runs.
    let installed = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let program = installed.path().join("gmed");
    let install =
        || assert!(Process::run(Command::new("install").arg(built::gmed()).arg(&program)).status.success());
    let start = || site.start_with(Command::new(&program).args(["--segment", site.name()]));
    install();
    let mut daemon = start();
    let (inode, load) = (site.inode(), Load::default());
    let mut holder = Puppet::holding(site.name(), "long", Ask::exclusive());
    let mut waiter = Puppet::waiting(site.name(), "long", "next");

    std::thread::scope(|scope| {
        let _stop = Stop(&load);
        for session in [0, 0, 1, 1] {
            let (load, client) = (&load, site.client());
            scope.spawn(move || load.run(&client, session));
        }
        for round in 0..9 {
            if round == 4 {
                install();
            }
            daemon.signal(if round % 2 == 0 { Signal::SIGTERM } else { Signal::SIGKILL });
            daemon.finish();
            load.advance();
            daemon = start();
            load.advance();
        }
    });

    assert_eq!((site.inode(), site.client().snapshot().totals.deaths), (inode, 0));
    assert!(!lock_status(&site.client(), "busy").unwrap().holder_died && !waiter.has_replied());
    holder.release();
    waiter.enters();
}

#[derive(Default)]
struct Load {
    inside: [AtomicU32; 2],
    passages: AtomicU64,
    stopped: AtomicBool,
}

struct Stop<'a>(&'a Load);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stopped.store(true, SeqCst);
    }
}

impl Load {
    fn run(&self, client: &Client, session: usize) {
        let mut lock = client.open("busy").unwrap();
        while !self.stopped.load(SeqCst) {
            let _held = lock.acquire(Request::session(["one", "two"][session]).timeout(DEADLINE)).unwrap();
            self.inside[session].fetch_add(1, SeqCst);
            std::thread::sleep(std::time::Duration::from_micros(20));
            assert_eq!(self.inside[1 - session].load(SeqCst), 0, "two sessions are inside");
            self.inside[session].fetch_sub(1, SeqCst);
            self.passages.fetch_add(1, SeqCst);
        }
    }

    fn advance(&self) {
        let goal = self.passages.load(SeqCst) + 100;
        wait_until("more passages", || self.passages.load(SeqCst) >= goal);
    }
}

#[test]
fn it_tells_systemd_of_each_stage_and_feeds_the_watchdog() {
    let site = Site::new("");
    let path = site.config().with_file_name("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    let hear = |word: &str| {
        wait_until(word, || {
            let mut message = [0; 512];
            let length = socket.recv(&mut message).unwrap();
            String::from_utf8_lossy(&message[..length]).contains(word)
        });
    };
    let mut daemon =
        Process::spawn(site.command(&[]).env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "150000"));
    hear("READY=1");
    assert!(site.client().snapshot().daemon.is_some());
    (0..3).for_each(|_| hear("WATCHDOG=1"));
    daemon.signal(Signal::SIGHUP);
    hear("RELOADING=1");
    hear("READY=1");
    daemon.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}
