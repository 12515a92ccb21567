//! What the service manager is told. Without one, all of this does nothing.

use std::future;

use sd_notify::NotifyState;
use tokio::time::{Interval, MissedTickBehavior, interval};
use tracing::warn;

pub(crate) fn notify(state: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(state) {
        warn!("cannot notify systemd: {error}");
    }
}

/// The daemon's only standing timer, and only when systemd asks for it.
pub(crate) struct Watchdog(Option<Interval>);

impl Watchdog {
    pub fn new() -> Self {
        let period = sd_notify::watchdog_enabled().map(|limit| limit / 3).filter(|period| !period.is_zero());
        Self(period.map(|period| {
            let mut ticks = interval(period);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        }))
    }

    /// Waits until a sign of life is due, and gives it. The main loop calls this, so a stuck loop is noticed.
    pub async fn feed(&mut self) {
        let Some(ticks) = &mut self.0 else { return future::pending().await };
        ticks.tick().await;
        notify(&[NotifyState::Watchdog]);
    }
}
