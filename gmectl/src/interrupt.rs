//! Catching a signal that asks for an end, so as to tidy up first.

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Context;
use gme_shm::command::Signals;

use crate::exit;

/// Remembers such a signal. Its handlers also cut short a wait for a lock, and last as long as the process.
pub struct Trap(Arc<AtomicUsize>);

impl Trap {
    /// Leaves alone the signals that this process was started ignoring, as by nohup.
    pub fn set(signals: &Signals) -> anyhow::Result<Self> {
        let caught = Arc::default();
        for signal in signals.ending() {
            signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize)
                .with_context(|| format!("cannot catch signal {signal}"))?;
        }
        Ok(Self(caught))
    }

    pub fn caught(&self) -> Option<i32> {
        Some(self.0.load(Relaxed) as i32).filter(|&signal| signal != 0)
    }
}

/// Ends this process as `signal` would have, or else gives the code that a shell would report for that.
pub fn die(signals: &Signals, signal: i32) -> ExitCode {
    signals.die_of(signal);
    exit::for_signal(signal)
}
