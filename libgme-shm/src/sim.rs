//! For the checkers, and compiled only with `--cfg gme_sim`: the shipped lock on a machine of the test's making.

mod inspect;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use memmap2::MmapOptions;

pub use self::inspect::{Field, audit, audit_unused, is_ungranted};
use crate::admin::Capacity;
use crate::segment::format::layout::Seat;
use crate::segment::{Attachment, LockView, Segment, Shape};
pub use crate::sys::machine::{Knob, Op, Spin};
pub use crate::sys::world::{World, install, perform};
use crate::waiting::Step;
use crate::{Client, Error, RawLock, Result};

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
        Ok(Client::pinned(Arc::new(Attachment::unseen("memory", Arc::clone(&self.0))?)))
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
    lock.handle.place().seat_id.0
}

/// The names and addresses of the words of a handle's lock on which its races turn, for scripting a schedule.
pub fn landmarks(lock: &RawLock) -> [(&'static str, usize); 4] {
    let lock = lock.handle.place().lock();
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
    LockView::in_use(&client.at).for_each(crate::liveness::patrol);
}

/// What the daemon does next. Returns how many seats and slots it found to be gone.
pub fn sweep(client: &Client) -> usize {
    crate::liveness::sweep(&client.at)
}

/// The slot of a handle's lock.
pub fn slot(lock: &RawLock) -> u32 {
    lock.handle.place().lock_id.0
}

/// [`RawLock::wait`] as a task does it: asleep on its client's bell.
pub fn wait_on_bell(lock: &mut RawLock, longest: u64) -> Result<bool> {
    let at = Arc::clone(lock.handle.place().at());
    let rings = at.bell(at.id).load();
    let Step::Sleep { span, .. } = lock.handle.poll()? else { return Ok(true) };
    at.bell(at.id).wait(rings, span.min(longest));
    Ok(false)
}

/// What the daemon does to make way for another segment.
pub fn retire(client: &Client) {
    crate::repair::retire(&client.at, crate::Retirement::Replaced);
}

/// Whether the segment is retired and nobody is inside.
pub fn has_drained(client: &Client) -> bool {
    crate::liveness::has_drained(&client.at)
}
