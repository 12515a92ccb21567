//! Waiting for a condition.

use std::time::{Duration, Instant};

/// How long anything may take before it counts as a hang. Generous, since the machine may be loaded.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Polls until `probe` has a value. Past the [`DEADLINE`] it panics, naming `what` it waited for.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        let waited = start.elapsed();
        if let Some(value) = probe() {
            return value;
        }
        assert!(waited < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep((waited / 4).clamp(Duration::from_micros(50), Duration::from_millis(10)));
    }
}

/// [`wait_for`], for a condition.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}
