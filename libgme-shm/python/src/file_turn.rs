//! A place in a file's queue, for `gme/filelock.py`.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gme_shm::file_lock::{Advice, Kind, Mode, Turn, Wanted};
use pyo3::prelude::*;

use crate::clients;
use crate::interpreter::locked;

#[pyclass(frozen, name = "_FileTurn", module = "gme._native")]
pub struct FileTurn {
    wanted: Wanted,
    /// A thread that sleeps takes it along, so that a cancelled task can leave meanwhile.
    turn: Mutex<Option<Turn>>,
    has_left: AtomicBool,
}

#[pymethods]
impl FileTurn {
    #[new]
    fn new(path: PathBuf) -> Self {
        let client = clients::segment_name(None).ok().and_then(|segment| clients::of(&segment).ok());
        let wanted = Wanted { path, kind: Kind::Flock, mode: Mode::Exclusive };
        Self { turn: Some(Turn::new(client, wanted.clone())).into(), wanted, has_left: false.into() }
    }

    fn queue(&self) -> Option<String> {
        self.wanted.queue_name()
    }

    fn wait(&self, py: Python, seconds: f64) -> bool {
        let longest = Duration::try_from_secs_f64(seconds).unwrap_or_default();
        let Some(mut turn) = locked(&self.turn).take() else { return true };
        let advice = py.detach(|| turn.wait(longest));
        *locked(&self.turn) = Some(turn).filter(|_| !self.has_left.load(Relaxed));
        advice != Advice::Wait
    }

    fn enter(&self) {
        locked(&self.turn).iter_mut().for_each(Turn::enter);
    }

    fn leave(&self) {
        self.has_left.store(true, Relaxed);
        *locked(&self.turn) = None;
    }
}
