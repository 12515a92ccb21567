//! Each scene is performed once for every write that its victim makes, with SIGKILL or SIGSTOP just before it.
//!
//! There is no daemon, and the test itself keeps off the lock. So the waiters alone must see to it that no item is
//! left lying while one of them lives.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use gme_sim::condition::Wake;
use gme_sim::{Client, Error, RawLock, Request};
use gme_tests::built::repository;
use gme_tests::{Fork, fork, isolate, scratch, wait_until};
use nix::sys::signal::{Signal, raise};
use nix::sys::wait::WaitStatus;

use self::Part::*;
use crate::fail_point::Machine;

const READY: &str = "ready";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    Consume,
    TimeOut,
    Produce,
    ProduceForAll,
    ProduceAndAbandon,
    ProduceAndDie,
    DieAsleep,
    DieNotified,
    LeaveNotified,
}

/// The parts in the order of their cues, and which of them is the victim's.
const SCENES: &[(&[Part], usize)] = &[
    (&[Consume, Consume, Produce], 0),
    (&[Consume, Consume, Produce], 2),
    (&[Consume, Consume, ProduceForAll], 2),
    (&[Consume, Consume, ProduceAndAbandon], 2),
    (&[Consume, Consume, ProduceAndDie], 0),
    (&[TimeOut, Consume, Produce], 0),
    (&[DieAsleep, Consume, Produce], 2),
    (&[DieNotified, Consume, Produce], 1),
    (&[LeaveNotified, Consume, Produce], 0),
];

#[derive(Default)]
struct Board {
    opened: AtomicUsize,
    cues: AtomicUsize,
    waiting: [AtomicBool; 3],
    items: AtomicU64,
    notified: AtomicBool,
    closing: AtomicBool,
    spurious: AtomicBool,
}

/// The writes struck so far in one scene: the [`code`] of each one's line, plus which visit it was.
#[derive(Default)]
struct Struck([[AtomicU64; 32]; 16]);

impl Struck {
    fn all(&self) -> impl Iterator<Item = u64> {
        self.0.as_flattened().iter().map(|write| write.load(SeqCst)).take_while(|&write| write != 0)
    }
}

/// Stands for a line of the library, in a word whose lowest three bits are free.
fn code(file: &str, line: u32) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one((file.rsplit("src/").next(), line)) << 3
}

fn play(part: Part, lock: &mut RawLock, board: &Board, waiting: &AtomicBool) {
    lock.acquire(Request::exclusive()).unwrap();
    match part {
        Consume => {
            let take = || board.items.fetch_update(SeqCst, SeqCst, |items| items.checked_sub(1)).is_ok();
            while !take() && !board.closing.load(SeqCst) {
                waiting.store(true, SeqCst);
                board.spurious.fetch_or(lock.wait_for_notice(READY, None).unwrap() != Wake::Notified, SeqCst);
            }
        }
        TimeOut => assert_eq!(lock.wait_for_notice(READY, Some(Duration::ZERO)).unwrap(), Wake::TimedOut),
        DieAsleep | DieNotified | LeaveNotified => {
            let waiter = lock.begin_wait(READY, None).unwrap();
            if part != DieAsleep {
                waiting.store(true, SeqCst);
                wait_until("the notice", || board.notified.load(SeqCst));
            }
            return if part == LeaveNotified { drop(waiter) } else { fork::exit(0) };
        }
        Produce | ProduceForAll | ProduceAndAbandon | ProduceAndDie => {
            board.items.store(if part == Produce { 1 } else { 2 }, SeqCst);
            lock.set_flag(true).unwrap();
            match part {
                Produce => _ = lock.notify_one(READY).unwrap(),
                ProduceForAll => _ = lock.notify_all(READY).unwrap(),
                ProduceAndAbandon => return lock.abandon().unwrap(),
                _ => fork::exit(0),
            }
            board.notified.store(true, SeqCst);
        }
    }
    lock.release().unwrap();
}

/// Raises `signal` before the first write of this process that has not been struck yet.
fn arm(signal: Signal, struck: &'static Struck) {
    let (visits, last, armed) = (RefCell::new(BTreeMap::new()), Cell::new(0), Cell::new(true));
    Machine::install(move |place| {
        // A wake-up goes by the write before it.
        last.set(place.map_or(last.get() | 4, |place| code(place.file(), place.line())));
        let visit = *visits.borrow_mut().entry(last.get()).and_modify(|count| *count += 1).or_insert(0u64);
        let write = last.get() | visit.min(2);
        if !struck.all().any(|old| old == write) && armed.replace(false) {
            struck.0.as_flattened()[struck.all().count()].store(write, SeqCst);
            raise(signal).unwrap();
        }
    });
}

/// Whether the actor has ended. A stopped one must delay no timeout, and then goes on.
fn has_ended(actor: &mut Fork, onlooker: &mut RawLock) -> bool {
    match actor.poll() {
        WaitStatus::StillAlive => false,
        WaitStatus::Stopped(..) => {
            match onlooker.acquire(Request::exclusive().timeout(Duration::from_millis(1))) {
                Ok(()) => onlooker.release().unwrap(),
                Err(error) => assert!(matches!(error, Error::Timeout), "{error}"),
            }
            actor.signal(Signal::SIGCONT);
            false
        }
        WaitStatus::Exited(_, 0) | WaitStatus::Signaled(_, Signal::SIGKILL, _) => true,
        status => panic!("an actor failed: {status:?}"),
    }
}

fn perform(parts: &[Part], victim: usize, signal: Signal, struck: &'static Struck) {
    let (segment, board) = (scratch(), fork::shared::<Board>());
    let open = || Client::connect_to(segment.name()).unwrap().open_raw("lock").unwrap();
    let start = |(index, &part)| {
        Fork::spawn(|| {
            let mut lock = open();
            board.opened.fetch_add(1, SeqCst);
            wait_until("the cue", || board.cues.load(SeqCst) > index);
            if index == victim {
                arm(signal, struck);
            }
            play(part, &mut lock, board, &board.waiting[index]);
            fork::exit(0)
        })
    };
    let (mut cast, mut onlooker): (Vec<_>, _) = (parts.iter().enumerate().map(start).collect(), open());
    wait_until("all to open the lock", || board.opened.load(SeqCst) == parts.len());
    let mut ended = || cast.iter_mut().map(|actor| has_ended(actor, &mut onlooker)).collect::<Vec<_>>();
    for (index, waiting) in board.waiting.iter().enumerate() {
        board.cues.fetch_add(1, SeqCst);
        wait_until("an actor to wait or end", || ended()[index] || waiting.load(SeqCst));
    }
    wait_until("the items to be taken", || {
        let no_consumer = parts.iter().zip(ended()).all(|(&part, ended)| ended || part != Consume);
        no_consumer || board.items.load(SeqCst) == 0
    });

    let closer = Fork::spawn(|| {
        let mut lock = open();
        lock.acquire(Request::exclusive()).unwrap();
        board.closing.store(true, SeqCst);
        lock.notify_all(READY).unwrap();
        lock.release().unwrap();
    });
    wait_until("all to end", || !ended().contains(&false));
    closer.join();
    assert_eq!(onlooker.waiters(READY).unwrap(), Default::default());
    let peaceful = parts.iter().all(|part| matches!(part, Consume | TimeOut | Produce | ProduceForAll));
    assert!(!(signal == Signal::SIGSTOP && peaceful && board.spurious.load(SeqCst)), "a spurious wake-up");
}

/// The lines of the conditions' source that write to the segment.
fn lines_that_write() -> Vec<(&'static str, u32)> {
    let files = ["condition/flag.rs", "condition/notice.rs", "condition/waiter.rs", "segment/sleepers.rs"];
    let scan = |file| {
        let text = std::fs::read_to_string(repository().join("libgme-shm/src").join(file)).unwrap();
        let writes = |line: &str| [".store(", ".add(", ".advance("].iter().any(|call| line.contains(call));
        (1..)
            .zip(text.lines())
            .filter(|(_, line)| writes(line))
            .map(|(line, _)| (file, line))
            .collect::<Vec<_>>()
    };
    files.into_iter().flat_map(scan).collect()
}

fn strike_everywhere(signal: Signal) {
    let start = |&(parts, victim): &(&[Part], usize)| {
        let struck = fork::shared::<Struck>();
        let performer = Fork::spawn(|| {
            for faults in 0.. {
                isolate::watchdog();
                let result = std::panic::catch_unwind(|| perform(parts, victim, signal, struck));
                assert!(result.is_ok(), "in {parts:?} with victim {victim}, at fault {faults}");
                if struck.all().count() == faults {
                    return;
                }
            }
        });
        (performer, struck)
    };
    let (mut performers, struck): (Vec<_>, Vec<_>) = SCENES.iter().map(start).unzip();
    // All end before any is judged, since one that was cut short would leave its segment behind.
    for performer in &mut performers {
        isolate::watchdog();
        performer.wait_for_signal();
    }
    performers.into_iter().for_each(Fork::join);
    let struck: Vec<_> = struck.iter().flat_map(|scene| scene.all()).collect();
    let (mut lines, faults) = (lines_that_write(), struck.len());
    eprintln!("{signal}: {faults} times in {} scenes, at {} lines of conditions", SCENES.len(), lines.len());
    lines.retain(|&(file, line)| !struck.contains(&code(file, line)));
    assert!(lines.is_empty(), "no scene reaches these writes: {lines:?}");
}

#[test]
fn sigkill_at_every_write() {
    isolate::alone(|| strike_everywhere(Signal::SIGKILL));
}

#[test]
fn sigstop_at_every_write() {
    isolate::alone(|| strike_everywhere(Signal::SIGSTOP));
}
