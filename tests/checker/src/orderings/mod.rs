//! The real lock under loom, which tries every schedule within a bound, and the stale values that each load may see.
//!
//! Each request has a cell, which it writes while inside; it also reads those of all requests that must not be inside
//! with it. So loom reports a race both for an overlap and for a hand-over that orders too little.

mod cases;
mod world;

use std::rc::Rc;
use std::sync::{Arc, Mutex};

use gme_sim::admin::Capacity;
use gme_sim::sim::{self, Memory};
use gme_sim::{Error, RawLock, Request};
use loom::cell::Cell;
use loom::thread::JoinHandle;

pub use self::cases::{CASES, Case};
use self::cases::{Manner, Session, Sessions};
use self::world::LoomWorld;

/// How much a search covered.
#[derive(Clone, Copy, Default)]
pub struct Count {
    /// Runs of the whole program.
    pub executions: u64,
    /// Those in which a holder left an open session unseen, so that a waiter's timer had to fire.
    pub patrolled: u64,
}

/// What the lock protects.
struct Data {
    requests: Vec<(Manner, Session, Cell<bool>)>,
    setups: Cell<u32>,
}

/// Explores `case` with at most this many preemptions in each execution.
///
/// # Panics
///
/// At the first execution that has a race or a hang.
pub fn explore(case: &'static Case, preemptions: u8) -> Count {
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(preemptions.into()), 20_000);
    let count = Arc::new(Mutex::new(Count::default()));
    let shared = Arc::clone(&count);
    builder.check(move || {
        let patrolled = spawn(move || execute(case)).join().expect("no panic");
        let mut count = shared.lock().expect("no panic under it");
        count.executions += 1;
        count.patrolled += u64::from(patrolled);
    });
    *count.lock().expect("no panic under it")
}

/// A loom thread with a stack that is enough for unoptimised code.
fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    struct Local<F>(F);
    // SAFETY: loom's threads are coroutines of the thread that runs the model.
    unsafe impl<F> Send for Local<F> {}

    let work = Local(work);
    let builder = loom::thread::Builder::new().stack_size(1 << 15);
    builder.spawn(move || ({ work }.0)()).expect("a thread")
}

fn request(session: Session) -> Request<'static> {
    session.map_or(Request::exclusive(), Request::session)
}

fn execute(case: &'static Case) -> bool {
    let memory = Memory::new(Capacity { locks: 1, seats: 3 }).expect("memory");
    let world = Rc::new(LoomWorld::new(memory, case.sessions != Sessions::Closed));
    sim::install(Some(world.clone()));
    let open = |_| world.memory.connect().and_then(|client| client.open_raw("x")).expect("a seat");
    let mut locks: Vec<_> = case.clients.iter().map(open).collect();
    if let Sessions::Open(session) = case.sessions {
        world.streak.set(Some(1));
        locks[0].acquire(request(session)).and_then(|()| locks[0].release()).expect("a free lock");
    }
    world.streak.set((case.sessions == Sessions::Wished).then_some(1));

    let requests =
        case.clients.concat().into_iter().map(|(manner, session)| (manner, session, Cell::new(false)));
    let data = Rc::new(Data { requests: requests.collect(), setups: Cell::new(0) });
    world.start(locks.len());
    let (mut threads, mut first) = (Vec::new(), 0);
    for (mut lock, requests) in locks.into_iter().zip(case.clients) {
        let (world, data, own) = (world.clone(), data.clone(), first..first + requests.len());
        first = own.end;
        threads.push(spawn(move || {
            // The library's loads are sequentially consistent, so its first ones see all that others have fenced.
            loom::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
            own.for_each(|index| pass(&mut lock, &data, index));
            if !case.closes {
                sim::disown(&lock.client());
            }
            drop(lock);
            world.fall_silent();
        }));
    }
    threads.into_iter().for_each(|thread| thread.join().expect("no panic"));
    sim::install(None);
    world.patrols.get() > 0
}

fn pass(lock: &mut RawLock, data: &Data, index: usize) {
    let (manner, session, ref cell) = data.requests[index];
    let entered = match manner {
        Manner::Wait => lock.acquire(request(session)).map(|()| true),
        Manner::Capped => lock.acquire(request(session).limit(1)).map(|()| true),
        Manner::Setup => lock.acquire(request(session).with_setup()).map(|()| true),
        Manner::Try => lock.acquire(request(session).no_wait()).map(|()| true),
        Manner::Cancel => lock.request(request(session)),
    };
    match entered {
        Ok(true) => {}
        Ok(false) => return lock.cancel(),
        Err(Error::Timeout) if manner == Manner::Try => return,
        Err(error) => panic!("errors: {error}"),
    }
    if manner == Manner::Setup {
        if lock.setup_due() {
            data.setups.set(data.setups.get() + 1);
            lock.finish_setup().expect("a holder");
        }
        assert_eq!(data.setups.get(), 1, "set-up: it must run once");
    }
    cell.set(true);
    for (_, other, cell) in &data.requests {
        if session.is_none() || *other != session || manner == Manner::Capped {
            cell.get();
        }
    }
    lock.release().expect("a holder");
}
