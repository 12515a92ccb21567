//! What the hooks call in place of the machine. Compiled only with `--cfg gme_sim`.

use std::cell::RefCell;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::machine::{self, Knob, Op, Spin};

/// Stands in for the processor and the kernel, on one thread. Each method defaults to the real thing.
pub trait World {
    /// Performs an access, and returns what the word held. `order` is `Release` for a plain store and else `SeqCst`.
    fn access(&self, cell: &AtomicU64, op: Op, order: Ordering, _site: &'static Location<'static>) -> u64 {
        perform(cell, op, order)
    }

    /// Lets a moment pass in a busy wait, or returns `false` to end it.
    fn spin(&self, kind: Spin, round: u32) -> bool {
        machine::spin(kind, round)
    }

    /// Sleeps while the low 32 bits of `cell` are those of `seen`, for `nanos` at most.
    fn wait(&self, cell: &AtomicU64, seen: u64, nanos: u64) {
        machine::wait(cell, seen, nanos);
    }

    /// Wakes all who sleep on `cell`.
    fn wake(&self, cell: &AtomicU64) {
        machine::wake(cell);
    }

    /// The monotonic clock in nanoseconds. It must be above 1.
    fn now(&self, coarse: bool) -> u64 {
        machine::now(coarse)
    }

    /// Whether the client with this id lives. `ask` is the kernel's answer.
    fn alive(&self, client: u64, ask: &dyn Fn(u64) -> bool) -> bool {
        ask(client)
    }

    /// The value to use in place of `usual`.
    fn knob(&self, _knob: Knob, usual: u64) -> u64 {
        usual
    }

    /// The caller's request has its place in the order. Not called for one that finds the lock free or open.
    fn doorway_done(&self) {}
}

thread_local! {
    static WORLD: RefCell<Option<Rc<dyn World>>> = const { RefCell::new(None) };
}

/// Puts this thread in `world`, or back on the real machine, and returns the world that it was in.
pub fn install(world: Option<Rc<dyn World>>) -> Option<Rc<dyn World>> {
    WORLD.replace(world)
}

pub(super) fn world() -> Option<Rc<dyn World>> {
    WORLD.try_with(|world| world.borrow().clone()).ok().flatten()
}

/// The real access.
pub fn perform(cell: &AtomicU64, op: Op, order: Ordering) -> u64 {
    machine::access(cell, op, order)
}
