//! What the daemon does about clients, what it logs, and that it otherwise sleeps.

use std::fs;
use std::process::Command;
use std::sync::{Barrier, RwLock, TryLockError};
use std::time::{Duration, Instant};

use gme_shm::Request;
use gme_tests::seccomp::filter;
use gme_tests::{Ask, Daemon, Order, Puppet, built, lock_status, wait_until};
use nix::sys::signal::Signal;

use crate::support::Site;

#[test]
fn it_repairs_after_a_death_and_logs_who_held_what() {
    let site = Site::new("");
    let daemon = site.start(&[]);
    let client = site.client();
    let mut holder = Puppet::holding(site.name(), "gpu0", "llama");
    let mut quitter = Puppet::waiting(site.name(), "gpu0", Ask::exclusive());
    let mut waiter = Puppet::waiting(site.name(), "gpu0", "whisper");
    // Stopped, they cannot make the repair themselves.
    wait_until("both to be stopped outside the protocol", || {
        [&mut quitter, &mut waiter].into_iter().for_each(|puppet| puppet.stop());
        let clear = lock_status(&client, "gpu0").unwrap().in_protocol.is_empty();
        if !clear {
            [&mut quitter, &mut waiter].into_iter().for_each(|puppet| puppet.signal(Signal::SIGCONT));
        }
        clear
    });

    quitter.kill();
    daemon.wait_for_stderr("died waiting for lock \"gpu0\" exclusively");
    holder.kill();
    daemon.wait_for_stderr("died holding lock \"gpu0\" in session \"llama\"");
    assert!(daemon.stderr().contains(&format!("WARN pid {} (gme-puppet) died holding", holder.pid())));
    waiter.signal(Signal::SIGCONT);
    waiter.enters();
    assert!(waiter.holder_died());
    assert_eq!(daemon.stderr().matches(" died ").count(), 2);
}

#[test]
fn it_logs_a_death_from_before_its_start_once() {
    let segment = gme_tests::scratch();
    Puppet::holding(segment.name(), "a", "one").kill();
    for deaths in [1, 0] {
        let daemon = Daemon::start(segment.name(), &[]);
        daemon.wait_for_stderr("is ready");
        assert_eq!(daemon.stderr().matches("died holding").count(), deaths);
    }
}

#[test]
fn it_reclaims_the_seats_of_idle_dead_clients() {
    let site = Site::new("");
    let _daemon = site.start(&[]);
    let client = site.client();
    let idle = ["a", "a", "b"].map(|lock| Puppet::open(site.name(), lock));
    assert_eq!(client.snapshot().used.seats, 3);
    drop(idle);
    wait_until("the seats to be free", || client.snapshot().used.seats == 0);
}

#[test]
fn among_many_clients_it_learns_who_ended_from_a_pidfd() {
    let site = Site::new("");
    let daemon = site.start(&[]);
    let mut holders: Vec<_> =
        (0..3).map(|lock| Puppet::holding(site.name(), &lock.to_string(), "a")).collect();
    let _crowd: Vec<_> = (0..200).map(|_| site.client().open("crowd").unwrap()).collect();
    holders.push(Puppet::holding(site.name(), "3", "a"));
    let pidfds = || {
        let files = fs::read_dir(format!("/proc/{}/fd", daemon.pid())).unwrap();
        files
            .filter_map(|it| it.ok()?.path().read_link().ok())
            .filter(|it| it.to_string_lossy().contains("pidfd"))
            .count()
    };
    drop(site.client());
    wait_until("a pidfd for each client", || pidfds() == 204);
    for (lock, holder) in holders.iter_mut().enumerate().rev() {
        holder.kill();
        daemon.wait_for_stderr(&format!("died holding lock \"{lock}\""));
    }
    wait_until("their pidfds to be closed", || pidfds() == 200);
    assert_eq!(site.client().snapshot().used.seats, 200);
}

#[test]
fn without_pidfds_it_probes_the_crowd() {
    let site = Site::new("");
    let refusal = libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32;
    let daemon = site.start_with(filter(&mut site.command(&[]), libc::SYS_pidfd_open, refusal));
    let _crowd: Vec<_> = (0..100).map(|_| site.client().open("crowd").unwrap()).collect();
    Puppet::holding(site.name(), "a", "one").kill();
    daemon.wait_for_stderr("died holding");
}

#[test]
fn it_logs_each_deadlock_once() {
    let site = Site::new("");
    let daemon = site.start(&[]);
    let (client, both_hold, end) = (site.client(), Barrier::new(2), RwLock::new(()));
    let cross = |held: &str, wanted: &str| {
        let (mut held, mut wanted) = (client.open(held).unwrap(), client.open_raw(wanted).unwrap());
        let _guard = held.exclusive().unwrap();
        both_hold.wait();
        assert!(!wanted.request(Request::exclusive()).unwrap());
        while matches!(end.try_read(), Err(TryLockError::WouldBlock))
            && !wanted.wait(Duration::from_millis(50)).unwrap()
        {}
    };
    std::thread::scope(|scope| {
        let _until_the_end = end.write();
        // As it finds the second, it sees the first again.
        for (one, other) in [("a", "b"), ("c", "d")] {
            scope.spawn(move || cross(one, other));
            scope.spawn(move || cross(other, one));
            daemon.wait_for_stderr(&format!("waits for {one:?}, held by pid {}", std::process::id()));
        }
    });
    assert_eq!(daemon.stderr().matches("ERROR deadlock: ").count(), 2);
}

#[test]
fn a_client_can_neither_forge_a_line_nor_steer_a_terminal() {
    let site = Site::new("");
    let daemon = site.start(&[]);
    let mut holder = Puppet::open(site.name(), "a\u{2028}ERROR b");
    holder.obey(Order::SetCommand("job\n<3>forged\x1b[2J".into()));
    holder.obey(Order::Acquire("s\u{202e}\"".into()));
    let before = daemon.stderr().len();
    holder.kill();
    daemon.wait_for_stderr("died holding");
    let line = daemon.stderr().split_off(before);
    assert!(line.contains("forged") && line.trim_end().chars().all(|c| matches!(c, ' '..='~')), "{line:?}");
}

#[test]
fn lines_carry_priorities_only_when_stderr_is_the_journal() {
    let site = Site::new("");
    let start = |stream: &str| {
        let script = format!("JOURNAL_STREAM={stream} exec \"$@\"");
        site.start_with(
            Command::new("sh")
                .args(["-c", &script, "sh"])
                .arg(built::gmed())
                .args(["--segment", site.name()]),
        )
    };
    assert!(!start("1:1").stderr().contains('<'));
    let daemon = start("$(stat -Lc %d:%i /dev/stderr)");
    Puppet::holding(site.name(), "a", "one").kill();
    daemon.wait_for_stderr("\n<4>pid ");
    assert!(daemon.stderr().starts_with("<6>adopted"));
}

/// How often the process's threads have been given a processor, if all are asleep now.
fn wakings(pid: u32) -> Option<u64> {
    let mut count = 0;
    for task in fs::read_dir(format!("/proc/{pid}/task")).unwrap() {
        let status = fs::read_to_string(task.unwrap().path().join("status")).unwrap();
        status.find("(sleeping)")?;
        let switches = status.lines().filter_map(|line| line.split_once("ctxt_switches:"));
        count += switches.map(|(_, number)| number.trim().parse::<u64>().unwrap()).sum::<u64>();
    }
    Some(count)
}

#[test]
fn idle_it_never_wakes() {
    let site = Site::new("[metrics]\nlisten = '127.0.0.1:0'");
    let daemon = site.start(&[]);
    let _holder = Puppet::holding(site.name(), "a", "one");
    Puppet::holding(site.name(), "b", "one").kill();
    let mut busy = site.client().open("c").unwrap();
    let mut last = (None, Instant::now());
    wait_until("two seconds in which the daemon does not run", || {
        drop(busy.exclusive().unwrap());
        let now = wakings(daemon.pid());
        if now.is_none() || now != last.0 {
            last = (now, Instant::now());
        }
        last.1.elapsed() > Duration::from_secs(2)
    });
}
