//! The manual's examples, run as they stand.
