//! The shipped lock under a checker. `docs/internals/verification.md` says what each part shows, and what none does.

pub mod faults;
pub mod orderings;
pub mod schedules;
