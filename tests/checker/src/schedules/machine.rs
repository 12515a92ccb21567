//! The simulated processor and kernel. Each thread is a coroutine that yields to the scheduler before every access.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering};

use corosensei::Yielder;
use gme_sim::sim::{self, Field, Knob, Memory, Op, Spin, World};

use super::referee::Referee;
use super::scenario::Scenario;
use super::{Nanos, SECOND};

pub type Site = &'static Location<'static>;

type Running = (usize, NonNull<Yielder<(), Site>>);

const STEP: Nanos = 50;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Ready,
    /// On the futex at `address`, if it has one.
    Asleep {
        address: Option<usize>,
        until: Nanos,
    },
    Ended,
}

pub struct Thread {
    pub status: Status,
    /// Its plain stores that no other thread can see yet, oldest first.
    buffer: VecDeque<(NonNull<AtomicU64>, u64, Site)>,
}

pub struct Machine {
    pub scenario: Scenario,
    pub memory: Memory,
    pub clock: Cell<Nanos>,
    pub threads: RefCell<Vec<Thread>>,
    pub dead: RefCell<Vec<u64>>,
    pub trace: Option<RefCell<Vec<String>>>,
    referee: RefCell<Referee>,
    /// Set only while that thread's coroutine executes. Other code reaches the memory at once, and takes no time.
    running: Cell<Option<Running>>,
}

impl Machine {
    pub fn new(scenario: Scenario, memory: Memory, referee: Referee, traced: bool) -> Self {
        Self {
            scenario,
            memory,
            clock: Cell::new(SECOND),
            threads: RefCell::default(),
            dead: RefCell::default(),
            trace: traced.then(RefCell::default),
            referee: RefCell::new(referee),
            running: Cell::new(None),
        }
    }

    pub fn add_thread(&self) {
        self.threads.borrow_mut().push(Thread { status: Status::Ready, buffer: VecDeque::new() });
    }

    pub fn thread(&self, thread: usize) -> RefMut<'_, Thread> {
        RefMut::map(self.threads.borrow_mut(), |threads| &mut threads[thread])
    }

    /// Runs `body` as `thread`, on the coroutine of `yielder`.
    pub fn host(&self, thread: usize, yielder: &Yielder<(), Site>, body: impl FnOnce()) {
        struct Exit<'a>(&'a Machine);
        impl Drop for Exit<'_> {
            fn drop(&mut self) {
                self.0.running.set(None);
            }
        }
        self.running.set(Some((thread, yielder.into())));
        let _exit = Exit(self);
        body();
    }

    /// Lets the scheduler run others first. Returns the calling thread, unless it is no simulated one or is unwinding.
    fn pause(&self, site: Site) -> Option<usize> {
        let (thread, yielder) = self.running.take().filter(|_| !std::thread::panicking())?;
        // SAFETY: `running` is set only while its coroutine executes, and a yielder lives as long as that does.
        unsafe { yielder.as_ref() }.suspend(site);
        self.running.set(Some((thread, yielder)));
        self.clock.set(self.clock.get() + STEP);
        Some(thread)
    }

    /// A step that touches no memory.
    #[track_caller]
    pub fn idle(&self) {
        self.pause(Location::caller());
    }

    #[track_caller]
    pub fn sleep(&self, address: Option<usize>, span: Nanos) {
        let Some((thread, _)) = self.running.get() else { return };
        self.drain(thread);
        self.thread(thread).status = Status::Asleep { address, until: self.clock.get().saturating_add(span) };
        self.idle();
    }

    /// Tells the referee of an event, at a time of its own.
    pub fn referee<T>(&self, event: impl FnOnce(&mut Referee) -> T) -> T {
        let (running, mut referee) = (self.running.take(), self.referee.borrow_mut());
        self.clock.set(self.clock.get() + 1);
        referee.now = self.clock.get();
        let result = event(&mut referee);
        self.running.set(running);
        result
    }

    pub fn note(&self, what: &'static str) {
        self.referee.borrow_mut().coverage.note(what);
    }

    pub fn log(&self, thread: usize, line: impl FnOnce() -> String) {
        if let Some(trace) = &self.trace {
            trace.borrow_mut().push(format!("{:>12} t{thread} {}", self.clock.get() - SECOND, line()));
        }
    }

    /// Makes the thread's oldest buffered store visible, and says whether there was one.
    pub fn drain_one(&self, thread: usize) -> bool {
        let Some((cell, value, site)) = self.thread(thread).buffer.pop_front() else { return false };
        // SAFETY: only words of `self.memory` are buffered, and it stays mapped as long as `self` lives.
        self.perform(thread, unsafe { cell.as_ref() }, Op::Store(value), site);
        true
    }

    pub fn drain(&self, thread: usize) {
        while self.drain_one(thread) {}
    }

    fn perform(&self, thread: usize, cell: &AtomicU64, op: Op, site: Site) -> u64 {
        let old = cell.load(Ordering::Relaxed);
        sim::perform(cell, op, Ordering::Relaxed);
        let new = cell.load(Ordering::Relaxed);
        if old == new && matches!(op, Op::Swap(_)) {
            let is_tail = matches!(self.memory.field(cell), Some((Field::Tail, _)));
            ensure!(!is_tail, "leaks: t{thread} queued a node behind itself");
        }
        if old != new {
            self.classify(cell, old, new, site);
        }
        self.log(thread, || {
            let place = format!("{}:{}", site.file().rsplit('/').next().unwrap_or_default(), site.line());
            let (name, old, new) = match self.memory.field(cell) {
                Some((field, index)) => (format!("{field:?}[{index}]"), field.show(old), field.show(new)),
                None => (
                    format!("@{:x}", self.memory.offset(cell).unwrap_or(0)),
                    old.to_string(),
                    new.to_string(),
                ),
            };
            if op == Op::Load {
                format!("{place:<17}{name} is {old}")
            } else {
                format!("{place:<17}{name} {old} -> {new}")
            }
        });
        old
    }

    fn classify(&self, cell: &AtomicU64, old: u64, new: u64, site: Site) {
        let Some((field, seat)) = self.memory.field(cell) else { return };
        if field == Field::State && field.show(new).contains("PASSED_OVER") {
            self.referee.borrow_mut().passed_over(seat as u32);
        }
        let is_expulsion = || field.show(old).starts_with("Waiting") && field.show(new) == "Idle";
        match field.rare_change(old, new) {
            Some(what) => self.note(what),
            None if field == Field::Owner && new == 0 && site.file().ends_with("sweep.rs") => {
                self.note("stray seat freed")
            }
            None if field == Field::State && site.file().ends_with("rebuild.rs") && is_expulsion() => {
                self.note("waiter expelled")
            }
            None => {}
        }
    }

    /// The newest value that `thread` has buffered for `cell`. Also notices the one stale read that the protocol
    /// leaves to a patrol: a rebuild's, of a seat that has left an open session.
    fn buffered(&self, thread: usize, cell: &AtomicU64, site: Site) -> Option<u64> {
        let threads = self.threads.borrow();
        let stores = |thread: usize| threads[thread].buffer.iter().filter(|store| store.0 == cell.into());
        let is_leaving =
            |other| other != thread && stores(other).any(|store| store.2.file().ends_with("route/mod.rs"));
        if site.file().ends_with("observe.rs") && (0..threads.len()).any(is_leaving) {
            self.referee.borrow_mut().left_unseen();
        }
        stores(thread).next_back().map(|store| store.1)
    }
}

impl World for Machine {
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, site: Site) -> u64 {
        let Some(thread) = self.memory.offset(cell).and_then(|_| self.pause(site)) else {
            return sim::perform(cell, op, order);
        };
        match op {
            _ if !self.scenario.store_buffers => {}
            Op::Load => {
                if let Some(value) = self.buffered(thread, cell, site) {
                    return value;
                }
            }
            Op::Store(value) if order != Ordering::SeqCst => {
                self.thread(thread).buffer.push_back((cell.into(), value, site));
                return 0;
            }
            _ => self.drain(thread),
        }
        self.perform(thread, cell, op, site)
    }

    fn spin(&self, kind: Spin, round: u32) -> bool {
        if kind == Spin::Gate && round >= self.scenario.spins {
            self.note("gate given up");
        }
        round < self.scenario.spins
    }

    fn wait(&self, cell: &AtomicU64, seen: u64, nanos: u64) {
        let Some(thread) = self.pause(Location::caller()) else { return };
        self.drain(thread);
        if cell.load(Ordering::Relaxed) as u32 == seen as u32 {
            let start = self.clock.get();
            self.log(thread, || format!("parks for {nanos} ns"));
            self.sleep(Some(cell.as_ptr().addr()), nanos);
            self.referee(|referee| referee.slept(thread, nanos.min(referee.now - start)));
        }
    }

    fn wake(&self, cell: &AtomicU64) {
        let Some(waker) = self.pause(Location::caller()) else { return };
        self.drain(waker);
        for (id, thread) in self.threads.borrow_mut().iter_mut().enumerate() {
            if matches!(thread.status, Status::Asleep { address, .. } if address == Some(cell.as_ptr().addr()))
            {
                self.log(waker, || format!("wakes t{id}"));
                thread.status = Status::Ready;
            }
        }
    }

    fn now(&self, _coarse: bool) -> u64 {
        self.clock.get()
    }

    fn alive(&self, client: u64, _ask: &dyn Fn(u64) -> bool) -> bool {
        self.idle();
        !self.dead.borrow().contains(&client)
    }

    fn knob(&self, knob: Knob, usual: u64) -> u64 {
        match knob {
            Knob::Streak => self.scenario.streak.unwrap_or(usual),
            Knob::Rounds => self.scenario.rounds,
            Knob::Grace => self.scenario.grace.unwrap_or(usual),
            Knob::Crowd => self.scenario.crowd.unwrap_or(usual),
            Knob::Walk => self.scenario.walk.unwrap_or(usual),
        }
    }

    fn doorway_done(&self) {
        if let Some((thread, _)) = self.running.get() {
            self.log(thread, || "has its place".into());
            self.referee(|referee| referee.placed(thread));
        }
    }
}
