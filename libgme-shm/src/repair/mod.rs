//! The one slow path, in which timeouts, deaths and policies all end: freeze the lock, rebuild it, thaw it.
//!
//! **Seats are the truth.** A seat's state word says what its request is doing, and the queue is only an index over
//! them. A rebuild reads the requests ([`observe`]), puts them in order with one pure function ([`order`]), makes a new
//! queue, and grants. It never asks the kernel who lives; [`crate::liveness`] has marked the dead beforehand.
//!
//! | Control word       | Who grants                      | An arrival              | A leaver            |
//! |--------------------|---------------------------------|-------------------------|---------------------|
//! | thawed             | the queue                       | swaps the tail          | moves the head      |
//! | frozen, unsettled  | the repair that is due          | publishes, then repairs | idles, then repairs |
//! | frozen and clean   | a rebuild per event ("managed") | publishes, then repairs | idles, then repairs |
//! | frozen and open    | nobody                          | claims, or closes it    | idles               |
//!
//! Invariants:
//!
//! 1. Whoever stops being busy, or changes its seat while the lock is frozen, looks at the control word afterwards
//!    and repairs if need be. So a repairer may walk away from a busy seat, and nobody ever waits for a repair.
//! 2. Others change a state word only by compare-and-swap, and only for the request that they saw. So a request is
//!    granted or withdrawn, never both.
//! 3. A rebuild can be begun again wherever a repairer died.
//! 4. Only a repairer frees a seat, and it sets a dead holder's mark before anyone enters.

mod burial;
mod freeze;
mod observe;
mod opening;
pub(crate) mod order;
mod rebuild;
mod retire;
mod watcher;

pub(crate) use burial::{note_closed_seat, set_mark};
pub(crate) use freeze::{Repair, ask_to_open, finish_step, force, force_soon, settle};
pub(crate) use observe::{observe, policy, would_enter};
pub(crate) use retire::retire;
pub(crate) use watcher::appoint_watcher;
