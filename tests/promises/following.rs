//! A segment that is deleted or replaced: its holders still exclude everyone, and requests go on in the next one.

use std::fs;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake};
use std::thread::Thread;
use std::time::{Duration, Instant};

use gme_shm::admin::{Capacity, Draft, Reservation, Warden};
use gme_shm::{Client, Error, Request, Retirement};
use gme_tests::{Ask, DEADLINE, Fork, Order, Puppet, isolate, lock_status, wait_for_queue, wait_until};

use crate::support::{Flag, Folder, LOCK, MOMENT, Stage, assert_fails};

#[track_caller]
fn assert_shut(segment: &str) {
    let client = Client::attach(segment).unwrap();
    for request in [Request::shared().no_wait(), Request::exclusive().timeout(MOMENT)] {
        assert!(matches!(client.open(LOCK).unwrap().acquire(request), Err(Error::Timeout)));
    }
}

#[track_caller]
fn enters_at_once(segment: &str, lock: &str) -> bool {
    Client::attach(segment)
        .unwrap()
        .open(lock)
        .unwrap()
        .acquire(Request::exclusive().no_wait())
        .unwrap()
        .holder_died()
}

#[test]
fn a_holder_in_a_file_that_lost_its_name_keeps_newcomers_out_of_that_lock() {
    let folder = Folder::new();
    let (segment, other) = (folder.name("locks"), folder.name("other"));
    let replace = || {
        assert!(Draft::new(&other, Capacity::default(), None).unwrap().publish().unwrap());
        fs::rename(&other, &segment)
    };
    let losses: [&dyn Fn() -> std::io::Result<()>; 3] =
        [&|| fs::remove_file(&segment), &|| fs::rename(&segment, folder.name("moved")), &replace];
    for lose in losses {
        let (mut holder, mut idle) = (Puppet::holding(&segment, LOCK, "a"), Puppet::open(&segment, LOCK));
        lose().unwrap();
        assert_shut(&segment);
        assert!(Client::connect_to(&segment).unwrap().is_held(LOCK).unwrap());
        enters_at_once(&segment, "another lock");
        holder.release();
        // Neither of the two has noticed anything, and neither holds up the newcomer or gets past it.
        let _newcomer = Puppet::holding(&segment, LOCK, Ask::session("b").no_wait());
        assert_eq!(idle.call(Order::Acquire(Ask::session("a").no_wait())), Err(Error::Timeout.to_string()));
        idle.obey(Order::Acquire("b".into()));
    }
}

#[test]
fn a_second_deletion_forgets_no_holder() {
    let folder = Folder::new();
    let segment = folder.name("locks");
    let mut holder = Puppet::holding(&segment, LOCK, "a");
    for _ in 0..2 {
        fs::remove_file(&segment).unwrap();
        assert!(gme_shm::is_segment_in_use(&segment) && !gme_shm::is_segment_in_use(&folder.name("other")));
        assert_shut(&segment);
    }
    holder.release();
    assert!(!enters_at_once(&segment, LOCK));
}

#[test]
fn a_waiter_follows_and_is_told_of_a_death_in_the_old_file() {
    let folder = Folder::new();
    let segment = folder.name("locks");
    let (mut holder, mut waiter) =
        (Puppet::holding(&segment, LOCK, "a"), Puppet::waiting(&segment, LOCK, "b"));
    fs::remove_file(&segment).unwrap();
    wait_until("the waiter to make the file again", || fs::exists(&segment).unwrap());
    assert!(!waiter.has_replied());
    holder.kill();
    waiter.enters();
    assert!(waiter.holder_died());
    wait_for_queue(&Client::inspect(&segment).unwrap(), LOCK, 1, 0);
}

#[test]
fn marks_pass_to_the_next_file_once_with_or_without_their_slots() {
    let (folder, names) = (Folder::new(), ["a", "b", "c"]);
    let segment = folder.name("locks");
    assert!(Draft::new(&segment, Capacity { locks: 1, seats: 4 }, None).unwrap().publish().unwrap());
    let old = Client::connect_to(&segment).unwrap();
    names.iter().for_each(|name| old.open(name).unwrap().exclusive().unwrap().abandon());
    fs::remove_file(&segment).unwrap();
    let new = Client::connect_to(&segment).unwrap();
    for name in names {
        assert!(enters_at_once(&segment, name));
        new.open(name).unwrap().exclusive().unwrap().mark_consistent();
        assert!(!old.open(name).unwrap().exclusive().unwrap().holder_died());
    }
}

#[test]
fn a_holder_that_has_closed_every_descriptor_is_found() {
    isolate::alone(|| {
        let (folder, holds) = (Folder::new(), Flag::new());
        let segment = folder.name("locks");
        let mut holder = Fork::spawn(|| {
            let mut lock = Client::connect_to(&segment).unwrap().open(LOCK).unwrap();
            let _held = lock.exclusive().unwrap();
            (3..1024).for_each(|descriptor| _ = nix::unistd::close(descriptor));
            holds.raise();
            Flag::new().wait();
        });
        holds.wait();
        fs::remove_file(&segment).unwrap();
        assert_shut(&segment);
        holder.kill();
        enters_at_once(&segment, LOCK);
    });
}

#[test]
fn a_holder_that_proc_does_not_show_is_waited_for() {
    let Some(mut command) = isolate::unshare(&["--pid", "--mount-proc", "--kill-child"]) else { return };
    let folder = Folder::new();
    let segment = folder.name("locks");
    let mut holder = Puppet::holding(&segment, LOCK, "a");
    fs::remove_file(&segment).unwrap();
    let mut newcomer = Puppet::spawn(command.arg(Puppet::program()).env("GME_SEGMENT", &segment));
    newcomer.obey(Order::Open(LOCK.into()));
    assert_eq!(
        newcomer.call(Order::Acquire(Ask::exclusive().timeout(MOMENT))),
        Err(Error::Timeout.to_string())
    );
    newcomer.send(Order::Acquire(Ask::exclusive()));
    holder.release();
    holder.obey(Order::Check);
    newcomer.enters();
}

/// A daemon's steps in replacing a segment, taken by the test.
struct Replacement {
    warden: Warden,
    _reservation: Reservation,
}

impl Replacement {
    fn begin(segment: &str) -> Self {
        let (_reservation, warden) = (Reservation::take(segment).unwrap(), Warden::adopt(segment).unwrap());
        warden.retire(Retirement::Replaced);
        Self { warden, _reservation }
    }

    fn finish(&self) {
        wait_until("the segment to drain", || self.warden.has_drained());
        let draft =
            Draft::new(self.warden.client().segment(), Capacity { locks: 4, seats: 9 }, None).unwrap();
        draft.follows_drained();
        draft.replace().unwrap();
    }
}

#[test]
fn a_request_keeps_its_terms_and_its_deadline_across_a_replacement() {
    let stage = Stage::new();
    let (mut holder, mut lock) = (stage.holding("a"), stage.open().into_raw());
    lock.set_command("job", None).unwrap();
    assert!(!lock.request(Request::session("b").limit(3)).unwrap());
    let replacement = Replacement::begin(stage.segment.name());
    assert!(!lock.wait(MOMENT).unwrap());
    assert_eq!(lock.awaits_segment(), Some(Retirement::Replaced));
    assert!(matches!(lock.request(Request::exclusive()), Err(Error::AlreadyHeld)));
    assert_shut(stage.segment.name());
    let mut opened_meanwhile = stage.open();
    assert_fails(opened_meanwhile.set_batch(Some(MOMENT)), &["being replaced"]);

    holder.release();
    replacement.finish();
    while !lock.wait(DEADLINE).unwrap() {}
    assert_eq!(stage.client.followed(), Some(Retirement::Replaced));
    assert_eq!(stage.client.snapshot().capacity.seats, 9);
    let party = stage.status().holders.remove(0);
    assert_eq!((party.session.as_deref(), party.limit, &*party.process.command), (Some("b"), Some(3), "job"));
    opened_meanwhile.set_batch(Some(MOMENT)).unwrap();
    assert_eq!(stage.status().batch, Some(MOMENT));
    assert!(opened_meanwhile.try_acquire(Request::session("b")).unwrap().is_some());
}

#[test]
fn a_request_does_not_wait_for_a_replacement_that_waits_for_its_own_process() {
    let stage = Stage::new();
    let (mut outer, mut inner) = (stage.client.open("outer").unwrap(), stage.open());
    let _held = outer.exclusive().unwrap();
    let _replacement = Replacement::begin(stage.segment.name());
    assert_fails(inner.exclusive(), &["being replaced", "release its locks"]);
    let start = Instant::now();
    std::thread::scope(|scope| _ = scope.spawn(|| assert_fails(inner.exclusive(), &["being replaced"])));
    assert!(start.elapsed() >= Duration::from_secs(5), "another thread gets time to release");
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Polls only when woken, and calls `pending` after each poll that is not the last.
pub fn block_on<T>(future: impl Future<Output = T>, mut pending: impl FnMut()) -> T {
    let (mut future, waker) = (pin!(future), Arc::new(Unpark(std::thread::current())).into());
    loop {
        if let Poll::Ready(value) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return value;
        }
        pending();
        let start = Instant::now();
        std::thread::park_timeout(DEADLINE);
        assert!(start.elapsed() < DEADLINE, "nothing woke the task");
    }
}

#[test]
fn a_task_follows_too() {
    let stage = Stage::new();
    let (mut holder, mut lock) = (stage.holding("a"), stage.open());
    let (mut polls, mut replacement) = (0, None);
    let held = block_on(lock.session_async("b"), || {
        polls += 1;
        let replacement = replacement.get_or_insert_with(|| Replacement::begin(stage.segment.name()));
        if polls == 3 {
            holder.release();
            replacement.finish();
        }
    });
    let status = lock_status(&Client::inspect(stage.segment.name()).unwrap(), LOCK).unwrap();
    assert_eq!((held.is_ok(), status.holders.len(), status.holders[0].thread), (true, 1, None));
}
