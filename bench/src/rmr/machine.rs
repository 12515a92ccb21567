//! The simulated machine, as a process sees it. Each process is a coroutine that hands control to the
//! scheduler before every access, so a lock is plain blocking code and a run depends on its seed alone.

use std::cell::{Cell, RefCell, RefMut};
use std::ptr::NonNull;
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};

use super::meter::Meter;
use super::referee::{Phase, Referee};
use super::set::Set;
use crate::algorithms::{Layout, Lock, Memory, Var};

/// An exclusive request has this session plus the number of its process, and so shares with nobody.
pub const EXCLUSIVE: u64 = 1 << 32;

/// Each process's side of one lock.
pub type Sides = Vec<Box<dyn Lock<Machine>>>;

/// The step just taken.
#[derive(Clone, Copy)]
pub struct Step {
    pub process: usize,
    /// Its phase before the step.
    pub was: Phase,
    pub event: Event,
}

/// Why a process handed control back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Its next step is an access.
    Access,
    /// It ended a round of a wait.
    Pause,
    /// It is waiting out every access that another process was about to make.
    Delay,
    Entered,
    Left,
}

pub type Process = Coroutine<(), Event, (), DefaultStack>;

/// Everything that the processes and the scheduler share.
pub struct World {
    pub meter: Meter,
    pub referee: Referee,
    /// The processes that can take a step.
    pub ready: Set,
    /// The processes that are stuck in a spin.
    pub stuck: Set,
    /// The processes that have paused in their present entry or exit.
    pub waiters: Set,
    pub inside: Set,
    /// How many accesses of each process have changed a word.
    pub changes: Vec<u64>,
    /// The name of the word that the last step accessed, if it has one.
    pub touched: Option<&'static str>,
    /// The run has used its steps, so no process starts a further passage.
    pub closing: bool,
    values: Vec<u64>,
}

impl World {
    /// Makes those of `processes` that are stuck ready again.
    pub fn wake(&mut self, processes: Set) {
        for process in (processes & self.stuck).iter() {
            self.stuck.remove(process);
            self.ready.insert(process);
            self.referee.woken(process);
        }
    }

    /// Accounts for an access that `process` has just made.
    pub fn accessed(&mut self, process: usize, word: usize, changed: bool) {
        self.referee.accessed(process);
        let watchers = self.meter.access(process, word, changed);
        if changed {
            self.changes[process] += 1;
            self.wake(watchers);
        }
    }

    pub fn entered(&mut self, process: usize) {
        self.referee.entered(process);
        self.waiters.remove(process);
        self.inside.insert(process);
    }

    pub fn leaving(&mut self, process: usize) {
        self.referee.leaving(process);
        self.inside.remove(process);
    }

    pub fn left(&mut self, process: usize) {
        self.referee.left(process);
        self.waiters.remove(process);
        self.meter.end_passage(process);
    }
}

/// A process that is on the processor.
#[derive(Clone, Copy)]
struct Running {
    process: usize,
    yielder: NonNull<Yielder<(), Event>>,
}

pub struct Machine {
    processes: usize,
    world: RefCell<World>,
    /// Set by a coroutine when it starts or resumes, and cleared by it before it suspends or ends.
    running: Cell<Option<Running>>,
}

impl Machine {
    pub fn new(processes: usize) -> Rc<Self> {
        let world = World {
            meter: Meter::new(processes),
            referee: Referee::new(processes),
            ready: (0..processes).collect(),
            stuck: Set::default(),
            waiters: Set::default(),
            inside: Set::default(),
            changes: vec![0; processes],
            touched: None,
            closing: false,
            values: Vec::new(),
        };
        Rc::new(Self { processes, world: RefCell::new(world), running: Cell::new(None) })
    }

    pub fn world(&self) -> RefMut<'_, World> {
        self.world.borrow_mut()
    }

    /// Gives the machine its memory: the variables of `layout`.
    pub fn install(&self, layout: &Layout) {
        let mut world = self.world();
        world.values = vec![0; layout.variables()];
        for place in layout.places() {
            world.meter.add_word(place);
        }
    }

    /// Makes `body` the code of `process`.
    pub fn spawn(
        self: &Rc<Self>,
        process: usize,
        stack: DefaultStack,
        body: impl FnOnce(&Self) + 'static,
    ) -> Process {
        /// Clears `running` even if the body panics.
        struct Exit(Rc<Machine>);
        impl Drop for Exit {
            fn drop(&mut self) {
                self.0.running.set(None);
            }
        }
        let machine = Rc::clone(self);
        Coroutine::with_stack(stack, move |yielder, ()| {
            let exit = Exit(machine);
            exit.0.running.set(Some(Running { process, yielder: yielder.into() }));
            body(&exit.0);
        })
    }

    /// Whether the caller is one of the processes, and not whoever sets them up.
    pub fn is_running(&self) -> bool {
        self.running.get().is_some()
    }

    /// Hands control to the scheduler, until it picks this process again.
    pub fn suspend(&self, event: Event) {
        let running = self.running.take().expect("only a process can suspend");
        // SAFETY: `running` is set only while its coroutine executes, and a yielder lives as long as that does.
        unsafe { running.yielder.as_ref() }.suspend(event);
        self.running.set(Some(running));
    }

    /// One atomic step: replaces the value of `var` by `update` of it, and returns the old value.
    fn access(&self, var: Var, update: impl FnOnce(u64) -> u64) -> u64 {
        self.suspend(Event::Access);
        let mut world = self.world();
        let old = world.values[var.0];
        let new = update(old);
        world.values[var.0] = new;
        world.accessed(self.me(), var.0, new != old);
        old
    }
}

impl Memory for Machine {
    fn me(&self) -> usize {
        self.running.get().expect("only a process has a number").process
    }

    fn processes(&self) -> usize {
        self.processes
    }

    fn read(&self, var: Var) -> u64 {
        self.access(var, |old| old)
    }

    fn write(&self, var: Var, value: u64) {
        self.swap(var, value);
    }

    fn swap(&self, var: Var, value: u64) -> u64 {
        self.access(var, |_| value)
    }

    fn compare_and_swap(&self, var: Var, old: u64, new: u64) -> bool {
        self.access(var, |found| if found == old { new } else { found }) == old
    }

    fn fetch_add(&self, var: Var, amount: i64) -> u64 {
        self.access(var, |old| old.wrapping_add_signed(amount))
    }

    fn pause(&self) {
        let (me, mut world) = (self.me(), self.world());
        world.waiters.insert(me);
        if world.meter.end_round(me) {
            world.ready.remove(me);
            world.stuck.insert(me);
            world.referee.stuck(me);
        }
        drop(world);
        self.suspend(Event::Pause);
    }

    fn delay(&self) {
        self.suspend(Event::Delay);
    }

    fn doorway_done(&self) {
        self.world().referee.doorway_done(self.me());
    }
}
