//! The screens with more locks and waiters than fit.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{RawLock, Request};
use gme_tests::{Ask, Process, Puppet, built, scratch, wait_until};
use serde_json::{Value, json};

use crate::{column, gmectl, request, show, status};

fn long_name(number: usize) -> String {
    format!("/var/cache/models/a-model-with-a-long-name/weights-{number:02}.safetensors")
}

/// 20 locks that are held, with 40 waiters for the eighth and 10 for the tenth.
pub fn crowd() -> (Scratch, Vec<RawLock>) {
    let segment = Scratch::new(Capacity { locks: 32, seats: 160 }).unwrap();
    let client = segment.connect().unwrap();
    let ask = |number, session| request(&client, &long_name(number), Request::session(session));
    let mut requests: Vec<_> = (0..20).map(|number| ask(number, "llama")).collect();
    // From the holders' thread these would be deadlocks.
    let wait = || [7; 40].into_iter().chain([9; 10]).map(|number| ask(number, "whisper")).collect::<Vec<_>>();
    requests.extend(std::thread::scope(|scope| scope.spawn(wait).join().unwrap()));
    (segment, requests)
}

#[test]
fn a_terminal_gets_a_line_for_each_lock_and_a_pipe_every_request() {
    let (segment, _requests) = crowd();
    let name = segment.name();
    let user = status(name)["locks"][0]["holders"][0]["user"].as_str().unwrap().to_owned();
    assert_eq!(user, nix::unistd::User::from_uid(nix::unistd::geteuid()).unwrap().unwrap().name);
    for width in [40, 80, 180] {
        let fits = |text: &str| text.lines().all(|line| line.chars().count() <= width);
        let overview = show(name, &["status", "--width", &width.to_string()]);
        let rows: std::collections::BTreeSet<_> =
            overview.lines().filter(|it| it.starts_with("/var")).collect();
        assert!(fits(&overview) && rows.len() == 20, "{overview}");
        assert_eq!(overview.contains(&long_name(0)), width == 180, "{overview}");
        let detail = show(name, &["status", "--width", &width.to_string(), &long_name(7)]);
        assert!(fits(&detail) && detail.matches("whisper").count() == 40, "{detail}");
        assert!(
            width < 80
                || (overview.lines().count() < 24 && overview.contains(&user) && detail.contains(&user))
        );
    }
    assert_eq!(show(name, &["status"]).matches("whisper").count(), 50);
}

#[test]
fn locks_are_chosen_by_a_pattern() {
    let (segment, _requests) = crowd();
    let matching = |glob| {
        let report: Value =
            serde_json::from_str(&show(segment.name(), &["status", "--json", "--match", glob])).unwrap();
        column(&report["locks"], "name")
    };
    assert_eq!(matching("*-?[3].safe**"), json!([long_name(3), long_name(13)]));
    assert_eq!(matching("weights"), json!([]));
    let refusal = Process::run(&mut gmectl(segment.name(), &["status", "--match", "gpu["]));
    assert_eq!(refusal.status.code(), Some(64));
}

#[test]
fn quiet_answers_by_its_exit_code_and_leaves_the_mark() {
    let segment = scratch();
    let ask = |lock| {
        let output = Process::run(&mut gmectl(segment.name(), &["status", "--quiet", lock]));
        assert_eq!(output.stdout + &output.stderr, "");
        output.status.code()
    };
    let mut holder = Puppet::holding(segment.name(), "gpu0 ", Ask::exclusive());
    assert_eq!([ask("gpu0 "), ask("gpu0")], [Some(0), Some(1)]);
    holder.kill();
    assert_eq!(ask("gpu0 "), Some(1));
    assert!(show(segment.name(), &["status"]).contains("\n\"gpu0 \": free\n  a holder died"));
}

#[test]
fn a_thousand_marks_take_a_few_lines() {
    let segment = Scratch::new(Capacity::default()).unwrap();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    (0..1000).for_each(|job| request(&client, &format!("job{job}"), Request::exclusive()).abandon().unwrap());
    let _held = request(&client, "wanted", Request::exclusive());

    let doctor = show(name, &["doctor"]);
    assert!(doctor.lines().count() < 24 && doctor.contains("and 997 more like these"), "{doctor}");
    let table = show(name, &["status", "--width", "80"]);
    assert!(table.lines().count() < 8 && table.contains("1000 free locks are marked"), "{table}");
    let metrics = show(name, &["metrics"]);
    assert!(metrics.lines().count() < 250 && metrics.contains("lock=\"wanted\""), "{metrics}");
    assert!(metrics.contains(&format!("gme_locks_omitted{{segment=\"{name}\"}} 990\n")), "{metrics}");
    assert_eq!(show(name, &["metrics", "--all"]).matches("\ngme_lock_holders{").count(), 1001);
}

#[test]
fn marks_without_a_slot_are_counted_and_found_by_name() {
    let segment = scratch();
    let (name, client) = (segment.name(), segment.connect().unwrap());
    let jobs = 40_000;
    (0..jobs).for_each(|job| request(&client, &format!("job{job}"), Request::exclusive()).abandon().unwrap());

    let report = status(name);
    let [remembered, forgotten] = ["remembered", "forgotten"].map(|it| report["marks"][it].as_u64().unwrap());
    let listed = column(&report["locks"], "name");
    assert!(
        forgotten > 0 && remembered + forgotten + listed.as_array().unwrap().len() as u64 == jobs,
        "{report:#}"
    );
    for subcommand in ["status", "doctor"] {
        assert!(show(name, &[subcommand]).contains(&format!("{remembered} more marks remembered")));
    }
    assert!(
        show(name, &["metrics"])
            .contains(&format!("gme_marks_forgotten_total{{segment=\"{name}\"}} {forgotten}\n"))
    );
    let mut latest = (0..jobs).rev().map(|job| format!("job{job}"));
    let unlisted = latest.find(|job| !listed.as_array().unwrap().contains(&json!(job))).unwrap();
    assert!(show(name, &["status", &unlisted]).contains("a holder died"));
}

#[test]
fn a_convoy_is_named_with_its_cure_and_a_long_queue_is_not() {
    let (segment, _requests) = crowd();
    let (name, client, done) = (segment.name(), segment.connect().unwrap(), AtomicBool::new(false));
    built::gmectl();
    let work = || {
        // One that waits in steps does not make way afterwards, so this convoy lasts.
        let mut lock = client.open_raw("hot").unwrap();
        while !done.load(Relaxed) {
            let mut entered = lock.request(Request::exclusive()).unwrap();
            while !entered {
                entered = lock.wait(Duration::MAX).unwrap();
            }
            lock.release().unwrap();
        }
    };
    std::thread::scope(|scope| {
        let _workers = [(); 48].map(|()| scope.spawn(work));
        let looks = scope.spawn(|| {
            for subcommand in ["status", "doctor"] {
                wait_until("a convoy", || {
                    let text = show(name, &[subcommand]);
                    text.matches("a convoy").count() == 1 && text.contains("--patience auto")
                });
            }
        });
        let seen = looks.join();
        done.store(true, Relaxed);
        seen.unwrap();
    });
    assert!(!show(name, &["status"]).contains("convoy"));
}

#[test]
fn each_help_starts_with_an_example() {
    for subcommand in ["status", "top", "metrics", "doctor", "demo"] {
        let help = show("unused", &[subcommand, "--help"]);
        assert!(help.starts_with("Example") && help.contains(&format!("\n  gmectl {subcommand}")), "{help}");
    }
}
