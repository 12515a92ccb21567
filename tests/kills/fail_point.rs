//! The real machine, but for a hook before each write.

use std::cell::Cell;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use gme_sim::sim::{self, Knob, Op, Spin, World};

/// Where a write is in the source. `None` is the wake-up that follows a grant, which a death can also prevent.
pub type Place = Option<&'static Location<'static>>;

pub struct Machine {
    before_write: Box<dyn Fn(Place)>,
    /// While this is set the clock stands still at it, and nothing spins or sleeps: each run is like the last.
    pub clock: Cell<Option<u64>>,
    /// Asks for an open session after two passages.
    pub eager: Cell<bool>,
    /// Gives up a repair after one round.
    pub hasty: Cell<bool>,
    /// Leaves the repair after cancelling to a waiter.
    pub crowded: Cell<bool>,
}

struct Real;

impl World for Real {}

impl Machine {
    pub fn install(before_write: impl Fn(Place) + 'static) -> Rc<Self> {
        let (clock, eager, hasty, crowded) = Default::default();
        let machine = Rc::new(Self { before_write: Box::new(before_write), clock, eager, hasty, crowded });
        sim::install(Some(machine.clone()));
        machine
    }

    /// Stops the clock, or moves a stopped one on.
    pub fn advance(&self, nanos: u64) {
        self.clock.set(Some(self.now(false) + nanos));
    }
}

impl World for Machine {
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, site: &'static Location<'static>) -> u64 {
        if op != Op::Load {
            (self.before_write)(Some(site));
        }
        sim::perform(cell, op, order)
    }

    fn spin(&self, kind: Spin, round: u32) -> bool {
        self.clock.get().is_none() && Real.spin(kind, round)
    }

    fn wait(&self, cell: &AtomicU64, seen: u64, nanos: u64) {
        if self.clock.get().is_none() {
            Real.wait(cell, seen, nanos);
        }
    }

    fn wake(&self, cell: &AtomicU64) {
        (self.before_write)(None);
        Real.wake(cell);
    }

    fn now(&self, coarse: bool) -> u64 {
        self.clock.get().unwrap_or_else(|| Real.now(coarse))
    }

    fn knob(&self, knob: Knob, usual: u64) -> u64 {
        match knob {
            Knob::Streak if self.eager.get() => 2,
            Knob::Rounds if self.hasty.get() => 1,
            Knob::Crowd if self.crowded.get() => 0,
            _ => usual,
        }
    }
}
