//! One thread that sleeps for all the asynchronous requests of a client. It starts on demand and ends when idle.
//!
//! No wake-up is lost. A granter changes the state word and then rings the bell. The thread reads the bell and then
//! the watched words, and sleeps only while the bell is unchanged. A task files its watch and then reads the word.
//!
//! It also stands in for the tasks while they sleep or their executor is busy: it shows that their process is not
//! stopped, and patrols a lock whose watcher is.
//!
//! A forked child has no such thread, and may have inherited the mutex locked. Its copy of the client refuses all
//! requests, so it never comes here.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use nix::sys::signal::{SigSet, SigmaskHow};

use super::naps::is_unwatched;
use crate::error::Error;
use crate::liveness;
use crate::segment::format::words::{LockId, SeatId, State};
use crate::segment::{Attachment, LockView, Place};
use crate::sys::{MILLISECOND, Nanos};

/// The thread sleeps no longer than this, and ends after being idle as long.
const LINGER: Nanos = 250 * MILLISECOND;

#[derive(Default)]
struct Watches {
    by_seat: BTreeMap<SeatId, Watch>,
    /// When the thread looks again if the bell stays silent; `None` while there is no thread.
    next_look: Option<Nanos>,
}

struct Watch {
    lock: LockId,
    seen: State,
    until: Nanos,
    /// `None` once it has been woken.
    waker: Option<Waker>,
}

/// No waker may be woken or dropped under this guard: either can drop a future, which comes back here.
fn watches(at: &Attachment) -> MutexGuard<'_, Watches> {
    let tasks = at.tasks.get_or_init(|| AssertUnwindSafe(Box::new(Mutex::<Watches>::default())));
    let watches: &Mutex<Watches> = tasks.0.downcast_ref().expect("only this function makes it");
    watches.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Place {
    /// Has `waker` woken once the seat's state differs from `seen`, or `span` has passed. Returns `false` if it
    /// differs already.
    pub fn watch(&self, seen: State, span: Nanos, waker: &Waker) -> Result<bool, Error> {
        let at = self.at();
        let until = at.now().saturating_add(span);
        let watch = Watch { lock: self.lock_id, seen, until, waker: Some(waker.clone()) };
        let mut watches = watches(at);
        let oversleeps = watches.next_look.is_some_and(|look| until < look);
        if watches.next_look.is_none() {
            start(at).map_err(|cause| Error::system("start a thread to wait for the lock".into(), cause))?;
            watches.next_look = Some(0);
        } else if oversleeps {
            watches.next_look = Some(0);
        }
        let replaced = watches.by_seat.insert(self.seat_id, watch);
        drop(watches);
        drop(replaced);
        if oversleeps {
            at.ring(at.id);
        }
        Ok(self.seat().state.load() == seen)
    }

    pub fn unwatch(&self) {
        if self.at().check_process().is_ok() {
            let removed = watches(self.at()).by_seat.remove(&self.seat_id);
            drop(removed);
        }
    }
}

/// The thread is born with every signal blocked, so that it takes none that the program awaits elsewhere.
fn start(at: &Arc<Attachment>) -> std::io::Result<()> {
    let (at, mask) = (Arc::clone(at), SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?);
    let thread = std::thread::Builder::new().name("gme-listener".into()).spawn(move || listen(&at));
    let _ = mask.thread_set_mask();
    thread.map(drop)
}

fn listen(at: &Attachment) {
    let (bell, mut needed, mut next_round) = (at.bell(at.id), at.now(), 0);
    loop {
        let rings = bell.load();
        let mut watches = watches(at);
        let now = at.now();
        if !watches.by_seat.is_empty() {
            needed = now;
        } else if now.saturating_sub(needed) >= LINGER {
            watches.next_look = None;
            return;
        }
        let mut locks = BTreeSet::new();
        if now >= next_round {
            next_round = now.saturating_add(LINGER);
            locks = watches.vouch(at, now);
        }
        let (due, next_look) = watches.take_due(at, now, next_round);
        drop(watches);
        for waker in due {
            // One executor's fault must not strand the tasks of another.
            let _ = catch_unwind(AssertUnwindSafe(|| waker.wake()));
        }
        let views = locks.into_iter().filter_map(|lock| LockView::new(at, lock));
        views.filter(|&view| is_unwatched(view)).for_each(liveness::patrol);
        bell.wait(rings, next_look.saturating_sub(at.now()));
    }
}

impl Watches {
    /// Promises for every task that its process will run again, and returns the locks that they wait for.
    fn vouch(&self, at: &Attachment, now: Nanos) -> BTreeSet<LockId> {
        for seat in self.by_seat.keys().filter_map(|&seat| at.seat(seat)) {
            liveness::promise_to_run(seat, now.saturating_add(liveness::LONGEST_SILENCE));
        }
        self.by_seat.values().map(|watch| watch.lock).collect()
    }

    /// The wakers that are due, and when to look again: at the `latest`, or when the next is.
    fn take_due(&mut self, at: &Attachment, now: Nanos, latest: Nanos) -> (Vec<Waker>, Nanos) {
        let (mut due, mut next_look) = (Vec::new(), latest);
        for (&seat, watch) in self.by_seat.iter_mut().filter(|(_, watch)| watch.waker.is_some()) {
            if now < watch.until && at.seat(seat).is_some_and(|it| it.state.load() == watch.seen) {
                next_look = next_look.min(watch.until);
            } else {
                due.extend(watch.waker.take());
            }
        }
        self.next_look = Some(next_look);
        (due, next_look)
    }
}
