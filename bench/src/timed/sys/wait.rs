//! Waits that end when something has hung, or when we are asked to stop.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

/// Whatever takes longer than this has hung.
pub const HANG: Duration = Duration::from_secs(60);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Raises the soft limits, and turns the signals that ask us to stop into errors, so that we clean up.
pub fn prepare() -> Result<()> {
    extern "C" fn note(_: libc::c_int) {
        INTERRUPTED.store(true, Relaxed);
    }
    for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_NPROC] {
        let (_, hard) = getrlimit(resource)?;
        // If this is refused, a case that needs it says so.
        let _ = setrlimit(resource, hard, hard);
    }
    let action = SigAction::new(SigHandler::Handler(note), SaFlags::SA_RESTART, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        // SAFETY: the handler only stores to an atomic.
        let before = unsafe { sigaction(signal, &action) }?;
        if matches!(before.handler(), SigHandler::SigIgn) {
            // SAFETY: this goes back to ignoring the signal, as nohup(1) intends.
            unsafe { sigaction(signal, &before) }?;
        }
    }
    Ok(())
}

/// Fails once we have been asked to stop.
pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Relaxed), "interrupted");
    Ok(())
}

/// Sleeps, unless we are asked to stop.
pub fn sleep(time: Duration) -> Result<()> {
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        check_interrupt()?;
        thread::sleep(left.min(Duration::from_millis(200)));
    }
    check_interrupt()
}

/// Polls until `done`, less often as time goes by. `what` completes "waited for".
pub fn until(what: &str, limit: Duration, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !done()? {
        ensure!(start.elapsed() < limit, "hung: waited {} s for {what}", limit.as_secs());
        sleep((start.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(50)))?;
    }
    Ok(())
}
