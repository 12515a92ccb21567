//! `gme.Hold`.

use std::sync::Mutex;

use gme_shm::{Error, RawLock};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::handles::Ticket;
use crate::locked;

/// A hold on a lock, from `with` or `async with`.
#[pyclass(frozen, module = "gme")]
pub struct Hold(Mutex<Stage>);

#[allow(clippy::large_enum_variant, reason = "every hold starts as the large one")]
enum Stage {
    Inside(RawLock, Ticket),
    Left { holder_died: bool },
}

impl Hold {
    pub fn new(raw: RawLock, ticket: Ticket) -> Self {
        ticket.enter();
        Self(Mutex::new(Stage::Inside(raw, ticket)))
    }

    fn with<T>(&self, work: impl FnOnce(&mut RawLock) -> Result<T, Error>) -> Result<T, Error> {
        match &mut *locked(&self.0) {
            Stage::Inside(raw, _) => work(raw),
            Stage::Left { .. } => Err(Error::NotHeld),
        }
    }

    /// Does nothing to a hold that has been released, or is a parent process's.
    fn leave(&self, how: fn(&mut RawLock) -> Result<(), Error>) {
        let left = Stage::Left { holder_died: self.holder_died() };
        let before = std::mem::replace(&mut *locked(&self.0), left);
        if let Stage::Inside(mut raw, ticket) = before
            && how(&mut raw).is_ok()
        {
            ticket.pool.put_back(raw);
        }
    }
}

#[pymethods]
impl Hold {
    /// Whether a holder has died since the data was last marked consistent.
    #[getter]
    fn holder_died(&self) -> bool {
        match &*locked(&self.0) {
            Stage::Inside(raw, _) => raw.holder_died(),
            Stage::Left { holder_died } => *holder_died,
        }
    }

    /// Clear the holder-died mark.
    fn mark_consistent(&self) -> PyResult<()> {
        self.with(|raw| raw.mark_consistent()).map_err(raise)
    }

    /// Whether this holder is to run the set-up that it offered. It is then alone inside.
    #[getter]
    fn setup_due(&self) -> bool {
        self.with(|raw| Ok(raw.setup_due())).unwrap_or(false)
    }

    /// While a set-up is due, the session that the lock served last.
    #[getter]
    fn previous_session(&self) -> Option<String> {
        self.with(|raw| Ok(raw.previous_session())).unwrap_or(None)
    }

    /// Report that the set-up went well, and let the group in.
    fn finish_setup(&self) -> PyResult<()> {
        self.with(RawLock::finish_setup).map_err(raise)
    }

    /// Release the lock before the block ends.
    pub fn release(&self) {
        self.leave(RawLock::release);
    }

    /// Release the lock and set the holder-died mark, for work that could not be finished.
    fn abandon(&self) {
        self.leave(RawLock::abandon);
    }

    fn __repr__(&self) -> String {
        let name = self.with(|raw| raw.is_held().then(|| raw.name()).ok_or(Error::NotHeld));
        name.map_or("<gme.Hold, released>".into(), |name| format!("<gme.Hold on {name:?}>"))
    }
}
