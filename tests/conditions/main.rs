//! Conditions, with real processes.
