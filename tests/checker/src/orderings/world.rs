//! A machine whose words are loom's atomics.
//!
//! Loom treats a sequentially consistent access as one that only acquires or releases, but gets fences right. So each
//! such write is followed by a fence, which is also how compilers render it for x86.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, SeqCst};

use gme_sim::sim::{self, Knob, Memory, Op, Spin, World};
use loom::sync::atomic::{AtomicU64 as LoomWord, fence};
use loom::thread::{self, Thread};

/// Loom must see an atomic made before the threads that share it, so those for untouched words are made ahead.
const SPARE_WORDS: usize = 128;
const SECOND: u64 = 1_000_000_000;
/// A stall that outlasts this many is a hang.
const PATROLS: u32 = 3;

pub struct LoomWorld {
    pub memory: Memory,
    pub streak: Cell<Option<u64>>,
    /// How often a waiter's timer had to fire.
    pub patrols: Cell<u32>,
    /// While loom is in charge. Before and after, one thread uses the real memory.
    concurrent: Cell<bool>,
    may_patrol: bool,
    initial: RefCell<BTreeMap<usize, u64>>,
    words: RefCell<BTreeMap<usize, Rc<LoomWord>>>,
    spare: RefCell<Vec<LoomWord>>,
    /// Loom remembers only the last access to each word, and so skips many schedules that matter. A write here before
    /// each access to a word of the protocol has it try a switch there. Nobody reads it, so it orders nothing.
    turnstile: LoomWord,
    awake: Cell<usize>,
    sleepers: RefCell<Vec<(usize, Thread)>>,
}

impl LoomWorld {
    pub fn new(memory: Memory, may_patrol: bool) -> Self {
        Self {
            memory,
            streak: Cell::new(None),
            patrols: Cell::new(0),
            concurrent: Cell::new(false),
            may_patrol,
            initial: RefCell::default(),
            words: RefCell::default(),
            spare: RefCell::default(),
            turnstile: LoomWord::new(0),
            awake: Cell::new(0),
            sleepers: RefCell::default(),
        }
    }

    /// Hands the memory as it is to loom, for this many threads.
    pub fn start(&self, threads: usize) {
        let written = self.initial.take().into_iter().filter(|&(_, value)| value != 0);
        self.words.replace(written.map(|(offset, value)| (offset, Rc::new(LoomWord::new(value)))).collect());
        self.spare.replace((0..SPARE_WORDS).map(|_| LoomWord::new(0)).collect());
        self.awake.set(threads);
        self.concurrent.set(true);
    }

    /// The calling thread ends or parks. If it was the last one awake, only a timer could help the sleepers.
    pub fn fall_silent(&self) {
        // Given time, its stores arrive.
        fence(SeqCst);
        self.awake.set(self.awake.get() - 1);
        if self.awake.get() == 0 && !self.sleepers.borrow().is_empty() {
            assert!(self.may_patrol && self.patrols.get() < PATROLS, "progress: a waiter is never woken");
            self.patrols.set(self.patrols.get() + 1);
            self.rouse(|_| true);
        }
    }

    fn rouse(&self, chosen: impl Fn(usize) -> bool) {
        let woken: Vec<_> = self.sleepers.borrow_mut().extract_if(.., |sleeper| chosen(sleeper.0)).collect();
        self.awake.set(self.awake.get() + woken.len());
        woken.iter().filter(|(_, it)| it.id() != thread::current().id()).for_each(|(_, it)| it.unpark());
    }

    /// `None` for a word that is private to a handle, or a constant of the header.
    fn word(&self, cell: &AtomicU64) -> Option<Rc<LoomWord>> {
        let (offset, mut words) = (self.memory.offset(cell)?, self.words.borrow_mut());
        if cell.load(Relaxed) == 0 {
            words
                .entry(offset)
                .or_insert_with(|| Rc::new(self.spare.borrow_mut().pop().expect("a spare word")));
        }
        words.get(&offset).cloned()
    }

    fn is_concurrent(&self) -> bool {
        self.concurrent.get() && !std::thread::panicking()
    }
}

impl World for LoomWorld {
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, _site: &'static Location<'static>) -> u64 {
        if !self.is_concurrent() {
            let old = sim::perform(cell, op, order);
            if let Some(offset) = self.memory.offset(cell).filter(|_| op != Op::Load) {
                self.initial.borrow_mut().insert(offset, cell.load(Relaxed));
            }
            return old;
        }
        let Some(word) = self.word(cell) else {
            assert!(op == Op::Load || self.memory.offset(cell).is_none(), "a write that loom cannot see");
            return sim::perform(cell, op, order);
        };
        if self.memory.field(cell).is_some() {
            self.turnstile.store(0, Relaxed);
        }
        let old = match op {
            Op::Load => return word.load(order),
            Op::Store(value) => {
                word.store(value, order);
                0
            }
            Op::Swap(value) => word.swap(value, order),
            Op::CompareSwap(old, new) => match word.compare_exchange(old, new, order, Acquire) {
                Ok(old) => old,
                // One that fails is only a load.
                Err(seen) => return seen,
            },
            Op::Add(amount) => word.fetch_add(amount, order),
            Op::Or(bits) => word.fetch_or(bits, order),
        };
        if order == SeqCst {
            fence(SeqCst);
        }
        old
    }

    /// A spin looks once before it gets here, and a second look shows loom nothing new.
    fn spin(&self, _kind: Spin, _round: u32) -> bool {
        false
    }

    /// Loom switches threads only before an access, so the comparison and the falling asleep are one step.
    fn wait(&self, cell: &AtomicU64, seen: u64, _nanos: u64) {
        let (Some(word), address) = (self.word(cell), cell.as_ptr().addr()) else { return };
        fence(SeqCst);
        if word.load(SeqCst) as u32 == seen as u32 {
            let me = thread::current();
            self.sleepers.borrow_mut().push((address, me.clone()));
            self.fall_silent();
            while self.sleepers.borrow().iter().any(|(_, sleeper)| sleeper.id() == me.id()) {
                thread::park();
            }
            fence(SeqCst);
        }
    }

    fn wake(&self, cell: &AtomicU64) {
        if self.is_concurrent() {
            self.rouse(|address| address == cell.as_ptr().addr());
        }
    }

    fn now(&self, _coarse: bool) -> u64 {
        SECOND + u64::from(self.patrols.get()) * SECOND / 4
    }

    fn knob(&self, knob: Knob, usual: u64) -> u64 {
        match knob {
            Knob::Streak => self.streak.get().unwrap_or(usual),
            Knob::Rounds => 2,
            Knob::Walk | Knob::Grace | Knob::Crowd => usual,
        }
    }
}
