//! Waiting for a condition and notifying it, for the classes in `gme/_conditions.py` and for `multiprocessing`.

use gme_shm::RawLock;
use gme_shm::condition::{Waiter, Wake};
use pyo3::prelude::*;

use crate::errors::{raise, seconds};
use crate::hold::Hold;
use crate::waiting::sleep_until;

/// `Some(true)` for a notice, `Some(false)` for a timeout, `None` for neither.
///
/// A signal handler's exception waits until the lock is held again, as the caller's `with` block expects. A second
/// one does not.
pub fn wait(py: Python, raw: &mut RawLock, condition: &str, timeout: Option<f64>) -> PyResult<Option<bool>> {
    let timeout = timeout.map(|timeout| seconds("timeout", timeout)).transpose()?;
    let mut waiter = raw.begin_wait(condition, timeout).map_err(raise)?;
    let exception = match finish(py, &mut waiter) {
        Ok(Ok(Wake::Notified)) => return Ok(Some(true)),
        Ok(Ok(Wake::TimedOut)) => return Ok(Some(false)),
        Ok(other) => return other.map(|_| None).map_err(raise),
        Err(exception) => exception,
    };
    waiter.give_up();
    let wake = finish(py, &mut waiter)?;
    drop(waiter);
    if let Ok(Wake::Notified) = wake {
        // This caller will not act on it.
        raw.notify_one(condition).map_err(raise)?;
    }
    Err(exception)
}

fn finish(py: Python, waiter: &mut Waiter) -> PyResult<gme_shm::Result<Wake>> {
    let mut wake = None;
    let outcome = sleep_until(py, |longest| {
        wake = waiter.wait(longest)?;
        Ok(wake.is_some())
    })?;
    Ok(outcome.map(|()| wake.unwrap_or(Wake::Spurious)))
}

/// Wakes `count` waiters at most; `None` is all.
pub fn notify(raw: &RawLock, condition: &str, count: Option<i64>) -> gme_shm::Result<()> {
    let Some(count) = count else { return raw.notify_all(condition).map(drop) };
    for _ in 0..count {
        if !raw.notify_one(condition)? {
            break;
        }
    }
    Ok(())
}

#[pyfunction]
fn _wait(py: Python, hold: &Hold, condition: &str, timeout: Option<f64>) -> PyResult<Option<bool>> {
    hold.lend(|raw| wait(py, raw, condition, timeout))?
}

#[pyfunction]
fn _notify(hold: &Hold, condition: &str, count: Option<i64>) -> PyResult<()> {
    hold.lend(|raw| notify(raw, condition, count))?.map_err(raise)
}

#[pyfunction]
fn _flag(hold: &Hold) -> PyResult<bool> {
    hold.lend(|raw| raw.flag())?.map_err(raise)
}

#[pyfunction]
fn _set_flag(hold: &Hold, up: bool) -> PyResult<()> {
    hold.lend(|raw| raw.set_flag(up))?.map_err(raise)
}

#[pyfunction]
fn _is_inside(hold: &Hold) -> bool {
    hold.lend(|raw| raw.is_held()).unwrap_or(false)
}

pub fn export(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(_wait, module)?)?;
    module.add_function(wrap_pyfunction!(_notify, module)?)?;
    module.add_function(wrap_pyfunction!(_flag, module)?)?;
    module.add_function(wrap_pyfunction!(_set_flag, module)?)?;
    module.add_function(wrap_pyfunction!(_is_inside, module)?)
}
