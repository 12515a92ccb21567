//! The one door through which the protocol reaches atomics, futexes, clocks and liveness.
//!
//! In the library each function is its namesake in [`super::machine`] and costs nothing. The tests compile this same
//! source with `--cfg gme_sim`; then a `World` may stand in for the machine.

use std::sync::atomic::{AtomicU64, Ordering};

use super::Nanos;
pub(crate) use super::machine::Knob;
use super::machine::{self, Op, Spin};

macro_rules! divert {
    ($($call:tt)*) => {
        #[cfg(gme_sim)]
        if let Some(world) = super::world::world() {
            return world.$($call)*;
        }
    };
}

#[inline(always)]
#[cfg_attr(gme_sim, track_caller)]
pub(crate) fn access(cell: &AtomicU64, op: Op, order: Ordering) -> u64 {
    divert!(access(cell, op, order, std::panic::Location::caller()));
    machine::access(cell, op, order)
}

#[inline]
pub(crate) fn spin(kind: Spin, round: u32) -> bool {
    divert!(spin(kind, round));
    machine::spin(kind, round)
}

/// Busy-waits for a moment at most, and says whether `ready` came to hold.
#[inline]
pub(crate) fn spin_until(kind: Spin, mut ready: impl FnMut() -> bool) -> bool {
    let mut round = 0u32;
    while !ready() {
        if !spin(kind, round) {
            return false;
        }
        round = round.saturating_add(1);
    }
    true
}

pub(crate) fn wait(cell: &AtomicU64, seen: u64, span: Nanos) {
    divert!(wait(cell, seen, span));
    machine::wait(cell, seen, span);
}

pub(crate) fn wake(cell: &AtomicU64) {
    divert!(wake(cell));
    machine::wake(cell);
}

#[inline]
pub(crate) fn now(coarse: bool) -> Nanos {
    divert!(now(coarse));
    machine::now(coarse)
}

#[inline]
pub(crate) fn second() -> u64 {
    divert!(now(true).div_euclid(super::SECOND));
    machine::second()
}

/// Whether `client` lives. `ask` puts the question to the kernel.
pub(crate) fn alive(client: u64, ask: &dyn Fn(u64) -> bool) -> bool {
    divert!(alive(client, ask));
    ask(client)
}

#[inline]
pub(crate) fn knob(_knob: Knob, usual: u64) -> u64 {
    divert!(knob(_knob, usual));
    usual
}

/// The caller now has its place in the order: no later conflicting request may enter before it.
#[inline]
pub(crate) fn doorway_done() {
    divert!(doorway_done());
}
