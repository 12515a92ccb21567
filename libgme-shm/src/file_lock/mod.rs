//! The kernel's file locks, taken in arrival order.
