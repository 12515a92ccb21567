//! The holds of `Lock.acquire`. They are kept by name, so that any object of that name can release them.

use std::sync::{Arc, Mutex};

use pyo3::prelude::*;

use crate::handles::Handles;
use crate::hold::Hold;
use crate::interpreter::locked;
use crate::ownership::Thread;

/// A lock has several only while some are lent to conditions, or are a parent process's.
static HOLDS: Mutex<Vec<(Thread, Py<Hold>)>> = Mutex::new(Vec::new());

pub fn keep(hold: Py<Hold>) {
    locked(&HOLDS).push((Thread::current(), hold));
}

fn position(holds: &[(Thread, Py<Hold>)], handles: &Arc<Handles>, by: Option<Thread>) -> Option<usize> {
    holds.iter().rposition(|(thread, hold)| {
        Arc::ptr_eq(&hold.get().handles, handles) && hold.get().is_open() && by.is_none_or(|by| by == *thread)
    })
}

pub fn find(py: Python, handles: &Arc<Handles>) -> Option<Py<Hold>> {
    let holds = locked(&HOLDS);
    position(&holds, handles, None).map(|position| holds[position].1.clone_ref(py))
}

/// Releases the lock's hold, if there is one, and if thread `by` took it.
pub fn release(handles: &Arc<Handles>, by: Option<Thread>) -> bool {
    let mut holds = locked(&HOLDS);
    let found = position(&holds, handles, by).map(|position| holds.remove(position));
    drop(holds);
    found.inspect(|(_, hold)| hold.get().release()).is_some()
}
