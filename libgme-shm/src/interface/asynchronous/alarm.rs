//! Waking the tasks that wait for another segment. They have no bell to listen to, so one thread wakes all in a while.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;
use std::time::Duration;

use nix::sys::signal::{SigSet, SigmaskHow};

/// There is a thread exactly while there are wakers.
#[derive(Default)]
pub(in crate::interface) struct Alarm(Arc<Mutex<Vec<Waker>>>);

impl Alarm {
    /// Has `waker` woken after `span` at the latest, provided that all callers give the same.
    pub fn set(&self, span: Duration, waker: &Waker) -> std::io::Result<()> {
        let (shared, waker) = (Arc::clone(&self.0), waker.clone());
        let mut wakers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if wakers.is_empty() {
            let ring = move || {
                std::thread::sleep(span);
                let due = std::mem::take(&mut *shared.lock().unwrap_or_else(PoisonError::into_inner));
                due.into_iter().for_each(|waker| _ = catch_unwind(AssertUnwindSafe(|| waker.wake())));
            };
            // The thread must take no signal that the program awaits elsewhere.
            let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
            let thread = std::thread::Builder::new().name("gme-alarm".into()).spawn(ring);
            let _ = mask.thread_set_mask();
            thread?;
        }
        wakers.push(waker);
        Ok(())
    }
}
