//! The open blocks whose holds `Lock.release` has ended. Each answers for a hold that is acquired within it.

use std::sync::{Arc, Mutex, Weak};

use pyo3::prelude::*;

use super::origin::{Origin, Trace};
use super::users::Users;
use crate::interpreter::locked;

/// Oldest first.
static VACANCIES: Mutex<Vec<Weak<Vacancy>>> = Mutex::new(Vec::new());

pub struct Vacancy {
    /// The address of the lock's users, which the block's hold keeps alive.
    lock: usize,
    block: Origin,
}

impl Vacancy {
    pub fn new(lock: &Users, block: Origin) -> Arc<Self> {
        let vacancy = Arc::new(Self { lock: std::ptr::from_ref(lock).addr(), block });
        let mut all = locked(&VACANCIES);
        all.retain(|it| it.strong_count() > 0);
        all.push(Arc::downgrade(&vacancy));
        vacancy
    }

    /// The innermost one of this lock that the caller runs in, if any.
    pub fn here(py: Python, lock: &Users) -> PyResult<Weak<Self>> {
        let mut all: Vec<_> = locked(&VACANCIES).iter().filter_map(Weak::upgrade).collect();
        all.retain(|it| it.lock == std::ptr::from_ref(lock).addr());
        if all.is_empty() {
            return Ok(Weak::new());
        }
        let here = Trace::here(py, 0)?;
        Ok(all.iter().rfind(|it| here.runs_in(&it.block)).map_or_else(Weak::new, Arc::downgrade))
    }
}
