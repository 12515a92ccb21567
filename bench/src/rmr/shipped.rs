//! The shipped lock, run on the simulated machine through the hooks of `gme_sim`.

use std::cell::{Cell, RefCell};
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use gme_sim::admin::Capacity;
use gme_sim::sim::{self, Knob, Op, Spin, World};
use gme_sim::{RawLock, Request};

use super::machine::{EXCLUSIVE, Event, Machine, Sides};
use crate::algorithms::{Lock, Memory, Part, Place};

/// Which of the lock's paths a row measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The queue alone: waiters spin for as long as it takes, and no session opens.
    Spinning,
    /// Every waiter parks at once.
    Parked,
    /// Session 1 is open from the start, and nobody asks for another.
    Open,
    /// Session 1 is open from the start, others close it, and two undisturbed passages open a session again.
    Reopening,
    /// Process 0 withdraws each request that has to wait, as a timeout does, and then asks again.
    Repair,
}

/// The processor and the kernel, as the lock sees them.
struct Bridge {
    machine: Rc<Machine>,
    memory: sim::Memory,
    mode: Mode,
    /// The process in each seat.
    seated: RefCell<Vec<Option<usize>>>,
    /// The meter's number for each word of the segment that has been touched.
    words: RefCell<Vec<Option<u32>>>,
    /// The words that scripts know by name, with their addresses.
    landmarks: RefCell<Vec<(&'static str, usize)>>,
    /// Gains a nanosecond at each reading, so every timestamp is a change and no timer ever runs out.
    clock: Cell<u64>,
    streak: Cell<u64>,
}

/// The defaults of [`World`], for the shipped limits on spinning.
struct Real;

impl World for Real {}

impl Bridge {
    fn word(&self, cell: &AtomicU64, offset: usize) -> usize {
        let (mut words, index) = (self.words.borrow_mut(), offset / size_of::<u64>());
        if words.len() <= index {
            words.resize(index + 1, None);
        }
        *words[index].get_or_insert_with(|| {
            let home = self.memory.seat_of(cell).and_then(|seat| *self.seated.borrow().get(seat as usize)?);
            self.machine.world().meter.add_word(Place { home, part: Part::Own }) as u32
        }) as usize
    }
}

impl World for Bridge {
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, _: &'static Location<'static>) -> u64 {
        // A handle's private words are free, and so is opening it.
        let Some(offset) = self.memory.offset(cell).filter(|_| self.machine.is_running()) else {
            return sim::perform(cell, op, order);
        };
        self.machine.suspend(Event::Access);
        let before = cell.load(Ordering::Relaxed);
        let result = sim::perform(cell, op, Ordering::SeqCst);
        let (word, changed) = (self.word(cell, offset), cell.load(Ordering::Relaxed) != before);
        let landmarks = self.landmarks.borrow();
        let mut world = self.machine.world();
        world.accessed(self.machine.me(), word, changed);
        world.touched = landmarks.iter().find(|it| it.1 == cell.as_ptr().addr()).map(|it| it.0);
        result
    }

    fn spin(&self, kind: Spin, round: u32) -> bool {
        match kind {
            Spin::Grant if self.mode == Mode::Parked => false,
            Spin::Grant | Spin::Gate => {
                self.machine.pause();
                true
            }
            Spin::Yield | Spin::Compete => false,
            Spin::Thaw | Spin::Quiet => Real.spin(kind, round),
        }
    }

    /// A futex wait may end early, so this one ends with the change and needs no wake.
    fn wait(&self, cell: &AtomicU64, seen: u64, _: u64) {
        let load = || self.access(cell, Op::Load, Ordering::SeqCst, Location::caller());
        self.machine.wait(|| load() as u32 != seen as u32);
    }

    fn wake(&self, _: &AtomicU64) {}

    fn now(&self, _: bool) -> u64 {
        self.clock.replace(self.clock.get() + 1)
    }

    fn alive(&self, _: u64, _: &dyn Fn(u64) -> bool) -> bool {
        true
    }

    fn knob(&self, knob: Knob, usual: u64) -> u64 {
        if knob == Knob::Streak { self.streak.get() } else { usual }
    }

    fn doorway_done(&self) {
        self.machine.doorway_done();
    }
}

/// Keeps this thread in the simulated world until the last side is dropped.
struct Visit;

impl Drop for Visit {
    fn drop(&mut self) {
        sim::install(None);
    }
}

struct Side {
    lock: RawLock,
    withdraws: bool,
    _visit: Rc<Visit>,
}

impl Lock<Machine> for Side {
    fn enter(&mut self, _: &Machine, session: u64) {
        let name = session.to_string();
        let request = if session >= EXCLUSIVE { Request::exclusive() } else { Request::session(&name) };
        if self.withdraws {
            if self.lock.request(request).expect("the request is valid") {
                return;
            }
            self.lock.cancel();
        }
        self.lock.acquire(request).expect("a request with no timeout enters");
    }

    fn leave(&mut self, _: &Machine) {
        self.lock.release().expect("a holder can leave");
    }
}

impl Drop for Side {
    /// Closing the handle would start a repair under the processes that are still being measured.
    fn drop(&mut self) {
        sim::disown(&self.lock.client());
    }
}

/// Gives each process of `machine` a client and a handle on one lock, in a new segment.
pub fn install(machine: &Rc<Machine>, mode: Mode) -> Result<Sides> {
    let bridge = Rc::new(Bridge {
        machine: Rc::clone(machine),
        memory: sim::Memory::new(Capacity { locks: 1, seats: machine.processes() as u32 })?,
        mode,
        seated: RefCell::default(),
        words: RefCell::default(),
        landmarks: RefCell::default(),
        clock: Cell::new(2),
        streak: Cell::new(1),
    });
    sim::install(Some(bridge.clone()));
    let visit = Rc::new(Visit);
    let mut sides = Vec::new();
    for process in machine.all() {
        let lock = bridge.memory.connect()?.open_raw("measured")?;
        let (mut seated, seat) = (bridge.seated.borrow_mut(), sim::seat(&lock) as usize);
        if seated.len() <= seat {
            seated.resize(seat + 1, None);
        }
        seated[seat] = Some(process);
        sides.push(Side { lock, withdraws: mode == Mode::Repair && process == 0, _visit: Rc::clone(&visit) });
    }
    bridge.landmarks.replace(sim::landmarks(&sides[0].lock).into());
    if matches!(mode, Mode::Open | Mode::Reopening) {
        sides[0].enter(machine, 1);
        sides[0].leave(machine);
    }
    bridge.streak.set(if mode == Mode::Reopening { 2 } else { u64::MAX });
    Ok(sides.into_iter().map(|side| Box::new(side) as _).collect())
}
