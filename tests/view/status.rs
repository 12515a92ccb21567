//! The table and the JSON.

use std::time::Duration;

use gme_shm::Request;
use gme_shm::admin::{Capacity, Scratch};
use gme_tests::{
    Ask, Daemon, Order, Process, Puppet, SegmentName, built, isolate, scratch, wait_for_queue, wait_until,
};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::{column, gmectl, request, show, status};

#[test]
fn holders_and_waiters_are_listed_in_order_with_their_reasons() {
    let segment = scratch();
    let name = segment.name();
    let mut holder = Puppet::holding(name, "gpu0", "llama");
    holder.obey(Order::SetCommand("train".into()));
    let asks = [Ask::session("llama").limit(1), "whisper".into(), Ask::exclusive(), "llama".into()];
    let waiters = asks.map(|ask| Puppet::waiting(name, "gpu0", ask));

    let report = status(name);
    let lock = &report["locks"][0];
    assert_eq!([&report["segment"], &report["daemon"]], [&json!(name), &Value::Null]);
    assert_eq!(
        report["capacity"],
        json!({"locks": {"used": 1, "total": 16}, "seats": {"used": 5, "total": 64}})
    );
    assert_eq!(json!([lock["name"], lock["session"], lock["holder_died"]]), json!(["gpu0", "llama", false]));
    let fields = ["pid", "command", "session"].map(|field| column(&lock["holders"], field));
    assert_eq!(json!(fields), json!([[holder.pid()], ["train"], ["llama"]]));
    assert_eq!(column(&lock["waiters"], "pid"), json!(waiters.each_ref().map(|waiter| waiter.pid())));
    assert_eq!(column(&lock["waiters"], "session"), json!(["llama", "whisper", null, "llama"]));
    assert_eq!(column(&lock["waiters"], "reason"), json!(["limit", "conflict", "conflict", "behind"]));
    assert_eq!(column(&lock["waiters"], "limit"), json!([1, null, null, null]));

    let table = show(name, &["status"]);
    let rows: Vec<Vec<_>> = table.lines().skip(4).map(|line| line.split_whitespace().collect()).collect();
    assert!(table.contains("gpu0: session llama, 1 holder, 4 waiters\n"), "{table}");
    assert_eq!(rows[0][..3], ["-", &holder.pid().to_string(), "llama"]);
    assert_eq!(rows[1][5..].join(" "), "waits: full, limit 1 gme-puppet");
    assert_eq!(rows[3][..3], ["3", &waiters[2].pid().to_string(), "(exclusive)"]);
    assert_eq!(status(name)["counters"], report["counters"], "looking has changed something");
}

#[test]
fn a_batch_and_a_set_up_are_shown() {
    let segment = scratch();
    let name = segment.name();
    let mut holder = Puppet::holding(name, "gpu0", Ask::session("a").with_setup());
    holder.obey(Order::SetBatch(Some(Duration::from_secs(600))));
    let _waiters = ["b", "c", "b", "a"].map(|session| Puppet::waiting(name, "gpu0", session));
    let lock = &status(name)["locks"][0];
    assert_eq!(column(&lock["waiters"], "session"), json!(["a", "b", "b", "c"]));
    assert_eq!(lock["waiters"][0]["reason"], "setup");
    assert_eq!(json!([lock["batch_seconds"], lock["holders"][0]["running_setup"]]), json!([600.0, true]));
    let table = show(name, &["status"]);
    assert!(table.contains("batch 10m") && table.contains("runs the set-up"), "{table}");
}

#[test]
fn the_table_hides_only_locks_with_nothing_to_say() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    drop(request(&client, "quiet", Request::exclusive()));
    client.open_raw("batched").unwrap().set_batch(Some(Duration::from_secs(30))).unwrap();
    Puppet::holding(name, "marked", "a").kill();

    let locks = &status(name)["locks"];
    assert_eq!(column(locks, "name"), json!(["batched", "marked", "quiet"]));
    assert_eq!(column(locks, "holder_died"), json!([false, true, false]));
    assert_eq!(column(locks, "holders"), json!([[], [], []]));
    let table = show(name, &["status"]);
    for text in ["batched: free, batch 30s", "a holder died", "1 idle lock"] {
        assert!(table.contains(text) && !table.contains("quiet"), "{table}");
    }
    assert!(show(name, &["status", "--all"]).contains("quiet: free"));
    assert!(show(name, &["status", "quiet"]).ends_with("seats\n\nquiet: free\n"));
    assert!(show(name, &["status", "unheard of"]).ends_with("\nunheard of: free\n"));
    assert_eq!(status(name)["locks"].as_array().unwrap().len(), 3);
}

#[test]
fn a_missing_segment_is_empty_only_if_it_is_the_users_own() {
    built::gmectl();
    isolate::with_private_shm(|| {
        assert_eq!(json!([status("user-0")["locks"], status("user-0")["exists"]]), json!([[], false]));
        assert!(show("user-0", &["status"]).contains("not created yet"));
        assert!(show("user-0", &["metrics"]).contains("gme_waiters{segment=\"user-0\"} 0\n"));
        assert!(show("user-0", &["doctor"]).contains("does not exist yet"));
        let code = |segment, arguments| Process::run(&mut gmectl(segment, arguments)).status.code();
        assert_eq!(code("user-1", &["status"]), Some(66));
        assert_eq!(code("other", &["metrics"]), Some(66));
        assert_eq!(code("user-0", &["status", ""]), Some(64));
        assert_eq!(std::fs::read_dir("/dev/shm").unwrap().count(), 0);
    });
}

#[test]
fn the_daemon_is_shown_while_it_lives() {
    let segment = SegmentName::unique();
    let mut daemon = Daemon::start(segment.name(), &[]);
    assert_eq!(status(segment.name())["daemon"]["pid"], daemon.pid());
    daemon.kill();
    assert!(show(segment.name(), &["status"]).contains("no daemon"));
}

#[test]
fn stopped_processes_are_named() {
    let segment = scratch();
    let name = segment.name();
    let mut holder = Puppet::holding(name, "lock", "a");
    // A request that nobody waits on counts as spinning, so the release asks it to pass the grant on.
    let mut relay = Puppet::open(name, "lock");
    relay.obey(Order::Request("b".into()));
    relay.stop();
    assert_eq!(column(&status(name)["locks"][0]["holders"], "stopped"), json!([false]));
    holder.release();

    let lock = &status(name)["locks"][0];
    assert_eq!(column(&lock["holders"], "stopped"), json!([true]));
    assert_eq!(column(&lock["in_protocol"], "pid"), json!([relay.pid()]));
    let warning = format!("pid {} (gme-puppet) is stopped in the middle of the protocol", relay.pid());
    let table = show(name, &["status"]);
    assert!(table.contains(&warning) && table.contains("holds, STOPPED"), "{table}");
    let doctor = Process::run(&mut gmectl(name, &["doctor"]));
    assert!(doctor.status.code() == Some(1) && doctor.stdout.contains(&warning), "{doctor:?}");
}

#[test]
fn a_stopped_waiter_shows_as_passed_over() {
    let segment = scratch();
    let name = segment.name();
    let mut holder = Puppet::holding(name, "lock", "a");
    let [mut stopped, mut next] = ["b", "c"].map(|session| Puppet::waiting(name, "lock", session));
    wait_until("the waiter to sleep", || stopped.state() == Some('S'));
    stopped.stop();
    holder.release();
    next.enters();
    let waiters = &status(name)["locks"][0]["waiters"];
    assert_eq!(
        json!([column(waiters, "pid"), column(waiters, "reason")]),
        json!([[stopped.pid()], ["passed_over"]])
    );
    assert!(show(name, &["status"]).contains("passed over, STOPPED"));
}

#[test]
fn a_segment_at_a_path_is_seen_before_and_after_it_is_made_or_deleted() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = folder.path().join("locks");
    let name = path.to_str().unwrap();
    let is_held = || Process::run(&mut gmectl(name, &["status", "--quiet", "lock"])).status.code();
    assert!(
        show(name, &["status"]).contains("not created yet")
            && show(name, &["doctor"]).contains("not exist yet")
    );
    assert_eq!((is_held(), path.exists()), (Some(1), false));
    let holder = Puppet::holding(name, "lock", "a");
    assert_eq!(column(&status(name)["locks"][0]["holders"], "pid"), json!([holder.pid()]));
    assert!(show(name, &["doctor"]).contains("needs none"));
    std::fs::remove_file(&path).unwrap();
    assert_eq!(is_held(), Some(0));
}

#[test]
fn a_killed_run_gives_way_to_its_command() {
    let segment = scratch();
    let name = segment.name();
    let mut run = Process::spawn(&mut gmectl(name, &["run", "lock", "sh", "-c", "echo $$; read end"]));
    run.wait_for_stdout("\n");
    let command: u32 = run.stdout().trim().parse().unwrap();
    let holders = |field| column(&status(name)["locks"][0]["holders"], field);
    wait_until("the command to be named", || holders("child_pid") == json!([command]));
    assert_eq!(holders("pid"), json!([run.pid()]));
    run.signal(Signal::SIGKILL);
    wait_until("a zombie", || run.state() == Some('Z'));
    assert_eq!(holders("pid"), json!([command]));
    run.kill();
    assert_eq!(holders("pid"), json!([command]));
}

#[test]
fn a_pid_of_another_namespace_is_translated_or_left_out() {
    let segment = scratch();
    let name = segment.name();
    let nested = || isolate::unshare(&["--pid", "--kill-child"]);
    let (Some(mut inside), Some(mut beside)) = (nested(), nested()) else { return };
    let mut holder = Puppet::spawn(inside.arg(Puppet::program()).env("GME_SEGMENT", name));
    holder.obey(Order::Open("lock".into()));
    holder.obey(Order::Acquire("a".into()));

    let pid = &status(name)["locks"][0]["holders"][0]["pid"];
    let facts = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    assert!(facts.contains(&format!("PPid:\t{}\n", holder.pid())), "{facts}");

    // There the holder's own pid, 1, is that of gmectl.
    let seen = Process::run(beside.arg(built::gmectl()).args(["status", "--json", "--segment", name]));
    let seen: Value = serde_json::from_str(&seen.stdout).unwrap();
    assert_eq!(column(&seen["locks"][0]["holders"], "pid"), json!([null]));
}

#[test]
fn names_are_text_in_the_table_and_exact_in_json() {
    let segment = scratch();
    let (lock, session) = ("a\u{202e}b \"c\\", "日本\u{2028}\u{e0041}");
    let handle = request(&segment.connect().unwrap(), lock, Request::session(session));
    handle.set_command("x\x1b[2J\u{9b}\nforged\u{2066}", None).unwrap();

    let report = status(segment.name());
    assert_eq!([&report["locks"][0]["name"], &report["locks"][0]["session"]], [lock, session]);
    for text in [show(segment.name(), &["status"]), show(segment.name(), &["status", "--json"])] {
        assert!(text.chars().all(|it| matches!(it, ' '..='~' | '\n' | '日' | '本')), "{text:?}");
        assert!(text.contains("forged") && !text.contains("\nforged") && text.contains("日本"), "{text:?}");
    }
}

#[test]
fn ten_thousand_waiters_are_all_listed() {
    let segment = Scratch::new(Capacity { locks: 1, seats: 10_001 }).unwrap();
    let client = segment.connect().unwrap();
    let _holder = Puppet::holding(segment.name(), "lock", Ask::exclusive());
    let sessions: Vec<_> = (0..10_000).map(|number| number.to_string()).collect();
    // Withdrawing them one by one would take longer than the test.
    sessions.iter().for_each(|name| std::mem::forget(request(&client, "lock", Request::session(name))));
    wait_for_queue(&client, "lock", 1, sessions.len());
    assert_eq!(column(&status(segment.name())["locks"][0]["waiters"], "session"), json!(sessions));
}
