//! Cycles among real processes, threads and commands.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gme_shm::Request;
use gme_tests::{Ask, Order, Process, Puppet, built, scratch, wait_for, wait_for_queue, wait_until};
use serde_json::{Value, json};

use crate::{column, gmectl, request, show, status};

/// Has a puppet, which keeps what it holds, wait for `lock` as well.
fn also_await(puppet: &mut Puppet, segment: &str, lock: &str, ask: Ask) {
    puppet.obey(Order::SetAside);
    puppet.obey(Order::Open(lock.into()));
    puppet.send(Order::Acquire(ask));
    puppet.wait_until_waiting(segment, lock);
}

fn deadlock(segment: &str) -> Value {
    wait_for("a deadlock", || status(segment)["deadlocks"].get(0).cloned())
}

#[test]
fn two_processes_that_cross_are_a_deadlock_until_one_dies() {
    let segment = scratch();
    let name = segment.name();
    let [mut one, mut two, _other] =
        ["a", "b", "c"].map(|lock| Puppet::holding(name, lock, Ask::exclusive()));
    also_await(&mut one, name, "b", Ask::exclusive());
    assert!(!show(name, &["status"]).contains("deadlock"));
    also_await(&mut two, name, "a", Ask::exclusive());

    let (first, second) =
        (format!("pid {} (gme-puppet)", one.pid()), format!("pid {} (gme-puppet)", two.pid()));
    let expected = format!(
        "deadlock, which no deadline will break:\n  {second} waits for a, held by {first}\n  \
         {first} waits for b, held by {second}\n"
    );
    assert!(show(name, &["status"]).ends_with(&expected));
    assert!(show(name, &["status", "b"]).ends_with(&expected));
    assert!(!show(name, &["status", "c"]).contains("deadlock"));
    assert!(show(name, &["metrics"]).contains(&format!("gme_deadlocks{{segment=\"{name}\"}} 1\n")));
    assert_eq!(Process::run(&mut gmectl(name, &["doctor"])).status.code(), Some(1));

    two.kill();
    one.enters();
    assert_eq!(status(name)["deadlocks"], json!([]));
}

#[test]
fn an_upgrade_with_a_timeout_will_break_itself() {
    let segment = scratch();
    let name = segment.name();
    let mut reader = Puppet::holding(name, "a", "shared");
    also_await(&mut reader, name, "a", Ask::exclusive().timeout(Duration::from_secs(600)));
    wait_until("the deadline to show", || deadlock(name)["times_out"] == true);
    assert!(show(name, &["doctor"]).contains("until a waiter's deadline"));
}

#[test]
fn threads_that_merely_use_different_locks_are_none() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    let _held = request(&client, "a", Request::exclusive());
    let mut other = Puppet::holding(name, "b", Ask::exclusive());
    also_await(&mut other, name, "a", Ask::exclusive());
    let elsewhere =
        std::thread::scope(|scope| scope.spawn(|| request(&client, "b", Request::shared())).join());
    wait_for_queue(&client, "b", 1, 1);
    assert_eq!(status(name)["deadlocks"], json!([]));

    // The same request from the thread that holds, even through a second client, closes the cycle.
    drop(elsewhere);
    let _here = request(&segment.connect().unwrap(), "b", Request::shared());
    assert_eq!(column(&deadlock(name)["cycle"], "lock"), json!(["a", "b"]));
}

#[test]
fn busy_threads_that_hold_one_lock_at_a_time_are_never_reported() {
    let segment = scratch();
    let (client, done) = (segment.connect().unwrap(), AtomicBool::new(false));
    let work = || {
        let mut locks = ["a", "b"].map(|name| client.open(name).unwrap());
        while !done.load(Relaxed) {
            let _held = locks[fastrand::usize(..2)].exclusive().unwrap();
            std::thread::sleep(Duration::from_micros(20));
        }
    };
    let found = std::thread::scope(|scope| {
        let _workers = [(); 4].map(|()| scope.spawn(work));
        // Pieces of snapshots from different moments, as a reader that is preempted would see them.
        let torn = |_| {
            let mut snapshot = client.snapshot_of("a").unwrap();
            std::thread::sleep(Duration::from_micros(200));
            snapshot.locks.extend(client.snapshot_of("b").unwrap().locks);
            client.deadlocks(&snapshot)
        };
        let found: Vec<_> = (0..100).flat_map(torn).collect();
        done.store(true, Relaxed);
        found
    });
    assert!(found.is_empty(), "{found:?}");
}

#[test]
fn a_run_waits_for_the_runs_nested_in_its_command() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    // The shell stays, so the inner run is a grandchild.
    let script = r#"read go; "$0" run "$1" true; true"#;
    let mut runs = [["a", "b"], ["b", "a"]].map(|[outer, inner]| {
        let mut command = gmectl(name, &["run", outer, "sh", "-c", script]);
        let run = Process::spawn(command.arg(built::gmectl()).arg(inner));
        wait_for_queue(&client, outer, 1, 0);
        run
    });
    runs[0].send_line("");
    wait_for_queue(&client, "b", 1, 1);
    assert_eq!(status(name)["deadlocks"], json!([]));
    runs[1].send_line("");

    let cycle = &deadlock(name)["cycle"];
    let table = show(name, &["status"]);
    let waiter = nix::unistd::Pid::from_raw(cycle[0]["waiter"]["pid"].as_i64().unwrap() as i32);
    nix::sys::signal::kill(waiter, nix::sys::signal::SIGKILL).unwrap();
    assert_eq!(column(&column(cycle, "holder"), "pid"), json!([runs[0].pid(), runs[1].pid()]));
    assert!(table.contains(&format!("an ancestor of {waiter}\n")), "{table}");
    assert!(runs.iter_mut().all(|run| run.finish().status.success()));
}

#[test]
fn a_run_waits_for_a_library_client_in_its_command() {
    let segment = scratch();
    let name = segment.name();
    let mut inner = Puppet::spawn(gmectl(name, &["run", "a"]).arg(Puppet::program()));
    inner.obey(Order::Open("a".into()));
    // With no timeout the library would refuse.
    inner.obey(Order::Request(Ask::exclusive().timeout(Duration::from_secs(600))));
    let step = &deadlock(name)["cycle"][0];
    assert_eq!(
        [&step["holder"]["pid"], &step["holder"]["child_pid"]],
        [&json!(inner.pid()), &step["waiter"]["pid"]]
    );
    assert!(inner.finish().status.success());
}
