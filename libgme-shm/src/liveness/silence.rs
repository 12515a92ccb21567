//! Passing over a waiter that is stopped: by a signal, a debugger or a frozen container.
//!
//! Before a waiter sleeps it writes into its seat by when it will have run again, and flags its state as `PASSABLE`.
//! One that is long overdue loses its grant or its place until it runs, and then [rejoins](crate::route::Route::rejoin)
//! with the ticket that it had. A holder is never robbed: taking up a grant removes the flag, by compare-and-swap.

use crate::queue::Sleepers;
use crate::repair::order::Claim;
use crate::segment::LockView;
use crate::segment::format::layout::Seat;
use crate::segment::format::words::{Phase, State};
use crate::sys::hooks::{self, Knob};
use crate::sys::{MILLISECOND, Nanos};

/// No waiter promises to run later than this from now. With the grace, a stopped one is passed over within 2 s.
pub(crate) const LONGEST_SILENCE: Nanos = 1250 * MILLISECOND;
/// A busy machine may run a waiter this much later than its timer asked for.
const GRACE: Nanos = 600 * MILLISECOND;

/// Promises that the seat's owner runs again by `time`. It comes before the flag is set.
pub(crate) fn promise_to_run(seat: &Seat, time: Nanos) {
    seat.runs_by.store(time);
}

fn is_overdue(seat: &Seat, now: Nanos) -> bool {
    now >= seat.runs_by.load().saturating_add(hooks::knob(Knob::Grace, GRACE))
}

/// Passes over all who are overdue, and says whether there were any. The caller must then force a repair.
pub(super) fn pass_over_the_silent(
    view: LockView,
    claims: &[Claim],
    now: Nanos,
    sleepers: &mut Sleepers,
) -> bool {
    let mut any = false;
    for claim in claims.iter().filter(|claim| claim.state.contains(State::PASSABLE)) {
        let Some(seat) = view.at.seat(claim.seat).filter(|seat| is_overdue(seat, now)) else { continue };
        // A death after this leaves a node that nobody will take up, as a withdrawal does.
        if seat.state.replace(claim.state, claim.state.only(Phase::Patient) | State::PASSED_OVER) {
            sleepers.note(claim.seat, Some(claim.state));
            any = true;
        }
    }
    any
}
