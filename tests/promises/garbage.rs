//! Whatever is written into a segment, no reader crashes, panics or loops for ever. `PROPTEST_CASES` runs more cases.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch, Warden};
use gme_shm::status::Metrics;
use gme_shm::{Client, RawLock, Request};
use gme_tests::{Daemon, Fork, Process, built, isolate};
use nix::sys::signal::Signal;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, TestRunner};

use crate::support::HOUR;

const BRIEF: Duration = Duration::from_micros(50);
const LOCKS: [&str; 3] = ["queue", "batched", "open"];

/// Random bits are nearly always out of range, so most garbage is made from what is there.
#[derive(Clone, Debug)]
enum Harm {
    Write(u64),
    Flip(u32),
    Add(i8),
    Copy(Index),
}

type Scribbles = Vec<(Index, Harm)>;

fn scribbles() -> impl Strategy<Value = Scribbles> {
    let value = prop_oneof![any::<u64>(), 0..40_u64, u64::MAX - 2.., Just(u64::MAX >> 1)];
    let harm = prop_oneof![
        value.prop_map(Harm::Write),
        (0..64_u32).prop_map(Harm::Flip),
        (-3..=3_i8).prop_map(Harm::Add),
        any::<Index>().prop_map(Harm::Copy),
    ];
    vec((any::<Index>(), harm), 1..150)
}

/// Harms words in the cache lines that are in use, and in those that follow them.
fn scribble(path: &Path, scribbles: &Scribbles) {
    let (bytes, file) = (std::fs::read(path).unwrap(), File::options().write(true).open(path).unwrap());
    let is_used = |line: usize| bytes[64 * line..][..64] != [0; 64];
    let lines = (0..bytes.len() / 64).filter(|&line| is_used(line) || is_used(line.saturating_sub(1)));
    let offsets: Vec<_> = lines.flat_map(|line| (64 * line..).step_by(8).take(8)).collect();
    let word = |place: &Index| u64::from_ne_bytes(bytes[*place.get(&offsets)..][..8].try_into().unwrap());
    for (place, harm) in scribbles {
        let value = match harm {
            Harm::Write(value) => *value,
            Harm::Flip(bit) => word(place) ^ 1 << bit,
            Harm::Add(amount) => word(place).wrapping_add_signed((*amount).into()),
            Harm::Copy(source) => word(source),
        };
        file.write_all_at(&value.to_ne_bytes(), *place.get(&offsets) as u64).unwrap();
    }
}

fn requests() -> [Request<'static>; 5] {
    let (a, b) = (Request::session("a"), Request::session("b"));
    [a, a, b.limit(1), Request::exclusive(), b.with_setup()].map(|request| request.timeout(HOUR))
}

/// Holders and waiters on a lock in each mode, an idle handle, a mark, and a dead client that nobody has noticed.
fn populate(segment: &Scratch) -> Vec<RawLock> {
    let client = segment.connect().unwrap();
    let mut handles: Vec<_> =
        [0, 0, 0, 0, 1, 1, 1, 2, 2].map(|lock| client.open_raw(LOCKS[lock]).unwrap()).into();
    handles[4].set_batch(Some(HOUR)).unwrap();
    handles[0].acquire(Request::exclusive()).and_then(|()| handles[0].abandon()).unwrap();
    for _ in 0..100 {
        handles[7].acquire(requests()[0]).and_then(|()| handles[7].release()).unwrap();
    }
    for (handle, request) in handles.iter_mut().zip([0, 1, 3, 0, 0, 2, 4, 0]) {
        handle.request(requests()[request]).unwrap();
    }
    Fork::spawn(|| {
        let mut lock = segment.connect().unwrap().open_raw(LOCKS[0]).unwrap();
        lock.request(Request::shared()).unwrap();
        std::mem::forget(lock);
    })
    .join();
    handles
}

fn read_everything(client: &Client) {
    let snapshot = client.snapshot();
    std::hint::black_box(Metrics::new(&snapshot, &client.deadlocks(&snapshot)).to_string());
    for lock in &snapshot.locks {
        let parties = lock.holders.iter().chain(&lock.waiters);
        let texts = parties.flat_map(|party| party.session.iter().chain([&party.process.command]));
        assert!(texts.chain([&lock.name]).all(|text| !text.contains(char::is_control)));
    }
}

/// Errors are expected, and so are wrong answers: whoever can write the segment can break its locks.
fn use_everything(handle: &mut RawLock, request: Request) {
    let _ = handle.wait(Duration::ZERO);
    let _ =
        (handle.holder_died(), handle.previous_session(), handle.mark_consistent(), handle.finish_setup());
    handle.cancel();
    let _ = handle.release();
    let _ = handle.acquire(request.timeout(BRIEF));
}

/// Runs `test` on random garbage, each case in a process of its own.
fn check(cases: u32, test: impl Fn(&Scratch, &Scribbles, u8)) {
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { Config::default().cases } else { cases };
    let config = Config { cases, failure_persistence: None, max_shrink_time: 20_000, ..Config::default() };
    let result = TestRunner::new(config).run(&(scribbles(), any::<u8>()), |(scribbles, choice)| {
        let segment = Scratch::new(Capacity { locks: 4, seats: 12 }).unwrap();
        isolate::watchdog();
        Fork::spawn(|| test(&segment, &scribbles, choice)).join();
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn clients_snapshots_and_the_warden() {
    isolate::alone(|| {
        check(150, |segment, scribbles, choice| {
            let (mut handles, warden) = (populate(segment), Warden::adopt(segment.name()).unwrap());
            handles[8].set_patience(BRIEF);
            scribble(segment.path(), scribbles);
            // Whoever comes first meets the garbage before a repair has cleared any of it away.
            handles.rotate_left(usize::from(choice) % 9);
            for turn in 0..4 {
                read_everything(warden.client());
                match (choice / 9 + turn) % 4 {
                    0 => warden.patrol(),
                    1 => drop((warden.sweep(), warden.take_deaths(), warden.has_drained())),
                    2 => handles
                        .iter_mut()
                        .zip(requests().into_iter().cycle())
                        .for_each(|(it, ask)| use_everything(it, ask)),
                    _ => {
                        let Ok(client) = Client::inspect(segment.name()) else { continue };
                        let opened =
                            LOCKS.iter().chain(&["new", "newer"]).flat_map(|name| client.open_raw(name));
                        opened.zip(requests()).for_each(|(mut it, ask)| use_everything(&mut it, ask));
                    }
                }
            }
        });
    });
}

#[track_caller]
fn assert_ends_calmly(process: &mut Process) {
    let output = process.finish();
    assert!(output.status.code().is_some() && !output.stderr.contains("panicked"), "{output:?}");
    assert!(!(output.stdout + &output.stderr).contains(|it: char| it.is_control() && it != '\n'));
}

#[test]
fn gmed_and_gmectl() {
    let (gmectl, _) = (built::gmectl(), built::gmed());
    isolate::alone(|| {
        check(10, |segment, scribbles, choice| {
            let _handles = populate(segment);
            let mut daemon = Daemon::start(segment.name(), &[]);
            daemon.wait_for_stderr("is ready");
            daemon.stop();
            scribble(segment.path(), scribbles);
            let run = ["run", "-w", "1ms", LOCKS[usize::from(choice) % 3], "true"];
            for arguments in [&["status"][..], &["status", "--json"], &["metrics"], &["doctor"], &run] {
                assert_ends_calmly(&mut Process::spawn(
                    Command::new(gmectl).args(arguments).env("GME_SEGMENT", segment.name()),
                ));
                daemon.signal(Signal::SIGCONT);
            }
            daemon.signal(Signal::SIGTERM);
            assert_ends_calmly(&mut daemon);

            let mut successor = Process::spawn(&mut Daemon::command(segment.name(), &[]));
            gme_tests::wait_until("gmed to adopt or refuse it", || {
                successor.status().is_some() || successor.stderr().contains("is ready")
            });
            if successor.status().is_none() {
                successor.signal(Signal::SIGTERM);
            }
            assert_ends_calmly(&mut successor);
        });
    });
}
