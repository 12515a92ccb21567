//! Support for the tests that run real processes.
