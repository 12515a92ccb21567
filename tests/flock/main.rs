//! `gmectl flock`, with real processes and the kernel's own locks.

mod forms;
mod passing;
mod queue;
mod support;
mod usage;
