//! A mark moves between its slot and the archive while the mover is killed, or overtaken, before each of its writes.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use gme_sim::admin::Capacity;
use gme_sim::sim::{self, Memory, Op, World};
use gme_sim::{Client, Request};

const DEADLINE: Duration = Duration::from_secs(30);
const MARKED: [&str; 2] = ["x", "y"];

/// Calls `strike` once, after so many writes.
struct Trap {
    writes: Cell<i64>,
    strike: Box<dyn Fn()>,
}

impl World for Trap {
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, _: &'static Location<'static>) -> u64 {
        if !matches!(op, Op::Load) && self.writes.replace(self.writes.get() - 1) == 0 {
            (self.strike)();
        }
        sim::perform(cell, op, order)
    }
}

struct Dead(u64);

impl World for Dead {
    fn alive(&self, client: u64, _: &dyn Fn(u64) -> bool) -> bool {
        client != self.0
    }
}

fn mark(client: &Client, name: &str) {
    let mut lock = client.open_raw(name).unwrap();
    lock.acquire(Request::exclusive()).and_then(|()| lock.abandon()).unwrap();
}

fn is_marked(client: &Client, name: &str) -> bool {
    client.open(name).unwrap().acquire(Request::exclusive().timeout(DEADLINE)).unwrap().holder_died()
}

/// For each write that a mover makes as it evicts a mark and brings it back: `strike` before it, then `check`.
fn at_every_write(strike: fn(&Client, &Client), check: fn(&Client, &Client)) {
    for writes in 0.. {
        let memory = Memory::new(Capacity { locks: 2, seats: 8 }).unwrap();
        let (mover, other) = (memory.connect().unwrap(), memory.connect().unwrap());
        MARKED.into_iter().for_each(|name| mark(&other, name));
        let clients = (mover.clone(), other.clone());
        let trap =
            Rc::new(Trap { writes: writes.into(), strike: Box::new(move || strike(&clients.0, &clients.1)) });
        sim::install(Some(trap.clone()));
        let moved = catch_unwind(AssertUnwindSafe(|| {
            drop(mover.open("a").unwrap());
            drop(mover.open(MARKED[0]).unwrap());
        }));
        sim::install(None);
        assert!(moved.is_ok() || mover.check().is_err(), "it panicked after {writes} writes");
        if trap.writes.get() >= 0 {
            return assert!(writes > 20);
        }
        check(&mover, &other);
    }
}

#[test]
fn a_kill_loses_no_mark_and_leaves_none_behind() {
    let kill = |mover: &Client, _: &Client| {
        sim::disown(mover);
        resume_unwind(Box::new("killed"));
    };
    at_every_write(kill, |mover, other| {
        sim::install(Some(Rc::new(Dead(mover.id()))));
        for expected in [true, false] {
            drop(["b", "c"].map(|name| other.open(name).unwrap()));
            assert!(!is_marked(other, "a"));
            for name in MARKED {
                assert_eq!(is_marked(other, name), expected);
                other.clear_mark(name).unwrap();
            }
        }
        sim::install(None);
    });
}

#[test]
fn one_who_overtakes_the_mover_is_told_and_can_clear_the_mark_for_good() {
    let mend = |_: &Client, other: &Client| {
        for name in MARKED {
            // Asking for the lock would wait for a mover that is in the middle of a repair.
            assert!(other.clear_mark(name).unwrap());
        }
        drop(other.open("b").unwrap());
    };
    at_every_write(mend, |_, other| assert_eq!(MARKED.map(|name| is_marked(other, name)), [false; 2]));
}

#[test]
fn a_full_archive_forgets_the_oldest() {
    let client = Memory::new(Capacity { locks: 1, seats: 1 }).unwrap().connect().unwrap();
    (0..20).for_each(|number| mark(&client, &number.to_string()));
    let remembered = (0..20).rev().filter(|number| client.clear_mark(&number.to_string()).unwrap());
    // One in the slot, and eight in the cells of the one seat.
    assert_eq!(remembered.collect::<Vec<_>>(), (11..20).rev().collect::<Vec<_>>());
}
