//! Pools, with real processes.
