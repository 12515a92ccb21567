//! Noticing that a client has died or is stopped, or that the segment's file is gone. It knows the seats, and not the queue's nodes.
//!
//! | Who looks | At | When |
//! |---|---|---|
//! | a [`patrol`] | those who could be holding up one lock | after a waiter's nap, a failed try, or news of a death |
//! | a [`sweep`] | every client | in the daemon, and when the segment is full |
//! | a [`Lookout`] | its own lock, by a patrol | once a second, for a handle that never waits and has no daemon |
//!
//! Invariants:
//!
//! 1. Only the kernel's word marks the seat of an open handle as gone. Whatever cannot be shown to be dead is alive.
//! 2. Whatever a death leaves undone shows in the seats or the control word, where a patrol finds it.
//! 3. All that is found here is put right by a repair.

mod deaths;
mod drain;
mod lookout;
mod marks;
mod patrol;
mod silence;
mod sweep;

pub(crate) use deaths::give_up_seat;
pub(crate) use drain::{has_drained, has_lock_drained, notice_deletion};
pub(crate) use lookout::Lookout;
pub(crate) use marks::Told;
pub(crate) use patrol::{
    PATROL_PERIOD, is_patrol_due, patrol, patrol_all_holders, patrol_for, patrol_on_opening,
    patrol_unless_crowded,
};
pub(crate) use silence::{LONGEST_SILENCE, promise_to_run};
pub(crate) use sweep::{sweep, sweep_among};
