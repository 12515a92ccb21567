//! The other side of the hooks, compiled only with `--cfg gme_sim`: the shipped lock on a machine of the test's making.

mod inspect;

use std::cell::RefCell;
use std::panic::Location;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use memmap2::MmapOptions;

pub use self::inspect::{Field, audit, audit_unused, is_ungranted};
use crate::admin::Capacity;
use crate::queue::Step;
use crate::segment::format::layout::Seat;
use crate::segment::{Attachment, Segment, Shape};
pub use crate::sys::hooks::Knob;
use crate::sys::machine;
pub use crate::sys::machine::{Op, Spin};
use crate::{Client, Error, RawLock, Result};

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

pub(crate) fn world() -> Option<Rc<dyn World>> {
    WORLD.try_with(|world| world.borrow().clone()).ok().flatten()
}

/// The real access.
pub fn perform(cell: &AtomicU64, op: Op, order: Ordering) -> u64 {
    machine::access(cell, op, order)
}

/// A segment in this process's own memory, with a fixed hash key. Its clients are alive unless the world says not.
pub struct Memory(Arc<Segment>);

impl Memory {
    /// Lays out an empty segment.
    pub fn new(capacity: Capacity) -> Result<Self> {
        let shape = Shape::new(capacity, &[0], 4096)?;
        let map = MmapOptions::new().len(shape.bytes()).map_anon();
        let map = map.map_err(|cause| Error::system("map memory".into(), cause))?;
        let segment =
            Segment::format(map.into(), &shape, [1, 2]).map_err(|flaw| flaw.of(Path::new("memory")))?;
        Ok(Self(Arc::new(segment)))
    }

    /// Attaches a client. Their ids count up from 1.
    pub fn connect(&self) -> Result<Client> {
        Ok(Client { at: Arc::new(Attachment::unseen("memory", Arc::clone(&self.0))?) })
    }

    /// Where `cell` lies in the segment; `None` for a word that is private to a handle.
    pub fn offset(&self, cell: &AtomicU64) -> Option<usize> {
        let offset = cell.as_ptr().addr().checked_sub(self.0.map.as_ptr().addr())?;
        (offset < self.0.map.len()).then_some(offset)
    }

    /// The seat in which `cell` lies.
    pub fn seat_of(&self, cell: &AtomicU64) -> Option<u32> {
        Some((self.offset(cell)?.checked_sub(self.0.shape.seat_offset(0))? / size_of::<Seat>()) as u32)
    }
}

/// The seat of a handle.
pub fn seat(lock: &RawLock) -> u32 {
    lock.handle.place.seat_id.0
}

/// The names and addresses of the words of a handle's lock on which its races turn, for scripting a schedule.
pub fn landmarks(lock: &RawLock) -> [(&'static str, usize); 4] {
    let lock = lock.handle.place.lock();
    [
        ("tail", (&raw const lock.tail).addr()),
        ("gate", (&raw const lock.gate).addr()),
        ("served", (&raw const lock.served).addr()),
        ("switches", (&raw const lock.switches).addr()),
    ]
}

/// Makes the client and its handles inert, as in a forked child, so that a killed one can be dropped.
pub fn disown(client: &Client) {
    client.at.token.canary.wipe();
}

/// What the daemon does first when it hears of a death.
pub fn patrol(client: &Client) {
    crate::queue::Queue::in_use(&client.at).for_each(crate::queue::Queue::patrol);
}

/// What the daemon does next. Returns how many seats and slots it found to be gone.
pub fn sweep(client: &Client) -> usize {
    crate::queue::sweep(&client.at)
}

/// The slot of a handle's lock.
pub fn slot(lock: &RawLock) -> u32 {
    lock.handle.place.lock_id.0
}

/// [`RawLock::wait`] as a task does it: asleep on its client's bell.
pub fn wait_on_bell(lock: &mut RawLock, longest: u64) -> Result<bool> {
    let at = Arc::clone(lock.handle.place.at());
    let rings = at.bell(at.id).load();
    let Step::Sleep { span, .. } = lock.handle.poll()? else { return Ok(true) };
    at.bell(at.id).wait(rings, span.min(longest));
    Ok(false)
}

/// What the daemon does to make way for another segment.
pub fn retire(client: &Client) {
    crate::queue::retire(&client.at, crate::Retirement::Replaced);
}

/// Whether the segment is retired and nobody is inside.
pub fn has_drained(client: &Client) -> bool {
    crate::queue::has_drained(&client.at)
}
