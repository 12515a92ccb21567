//! The holds of `Lock.acquire`. They are kept by name, so that any object of that name can release them.

use std::sync::{Arc, Mutex, Weak};

use pyo3::prelude::*;

use crate::handles::Handles;
use crate::hold::Hold;
use crate::interpreter::locked;
use crate::ownership::Vacancy;

/// A lock has several only while some are lent to conditions, or are a parent process's.
static HOLDS: Mutex<Vec<Acquired>> = Mutex::new(Vec::new());

/// A hold, after the block whose own it has replaced, if any.
type Acquired = (Weak<Vacancy>, Py<Hold>);

pub fn keep(hold: Py<Hold>, fills: Weak<Vacancy>) {
    locked(&HOLDS).push((fills, hold));
}

fn position(holds: &[Acquired], handles: &Arc<Handles>, fills: Option<&Vacancy>) -> Option<usize> {
    holds.iter().rposition(|(vacancy, hold)| {
        Arc::ptr_eq(&hold.get().handles, handles)
            && hold.get().is_open()
            && fills.is_none_or(|it| std::ptr::eq(it, vacancy.as_ptr()))
    })
}

pub fn find(py: Python, handles: &Arc<Handles>) -> Option<Py<Hold>> {
    let holds = locked(&HOLDS);
    position(&holds, handles, None).map(|position| holds[position].1.clone_ref(py))
}

/// Releases the lock's hold, if there is one, and if it `fills` that vacancy.
pub fn release(handles: &Arc<Handles>, fills: Option<&Vacancy>) -> bool {
    let mut holds = locked(&HOLDS);
    let found = position(&holds, handles, fills).map(|position| holds.remove(position));
    drop(holds);
    found.inspect(|(_, hold)| hold.get().release()).is_some()
}
