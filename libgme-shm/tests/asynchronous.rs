//! Requests as futures: under tokio, under a bare executor, and polled by hand.

use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{Client, Error, Request};

const DEADLINE: Duration = Duration::from_secs(60);

fn segment() -> (Scratch, Client) {
    let scratch = Scratch::new(Capacity { locks: 4, seats: 1100 }).unwrap();
    let client = scratch.connect().unwrap();
    (scratch, client)
}

/// Counts its wake-ups, and unparks the thread that made it.
struct Alarm(Thread, AtomicUsize);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.1.fetch_add(1, SeqCst);
        self.0.unpark();
    }
}

/// Polls again only when woken, so a lost wake-up fails the test.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (alarm, mut future) = (Arc::new(Alarm(thread::current(), 0.into())), pin!(future));
    let (waker, start) = (Waker::from(Arc::clone(&alarm)), Instant::now());
    loop {
        if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return result;
        }
        while alarm.1.swap(0, SeqCst) == 0 {
            thread::park_timeout(DEADLINE.checked_sub(start.elapsed()).expect("never woken"));
        }
    }
}

fn is_pending(future: &mut (impl Future + Unpin)) -> bool {
    pin!(future).poll(&mut Context::from_waker(Waker::noop())).is_pending()
}

fn until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "the condition never held");
        thread::sleep(Duration::from_millis(2));
    }
}

fn holders_and_waiters(client: &Client) -> (usize, usize) {
    let lock = &client.snapshot_of("l").unwrap().locks[0];
    (lock.holders.len(), lock.waiters.len())
}

fn on_tokio<T>(future: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(DEADLINE, future).await.unwrap() })
}

fn listeners() -> usize {
    let tasks = std::fs::read_dir("/proc/self/task").unwrap();
    let names = tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("comm")).ok());
    names.filter(|name| name.trim() == "gme-listener").count()
}

#[test]
fn a_timeout_needs_no_timer_and_leaves_the_handle_usable() {
    let (_scratch, client) = segment();
    let (mut first, mut second) = (client.open("l").unwrap(), client.open("l").unwrap());
    let held = first.exclusive().unwrap();
    for timeout in [Duration::ZERO, Duration::from_millis(60)] {
        let start = Instant::now();
        let result = block_on(second.acquire_async(Request::shared().timeout(timeout)));
        assert!(matches!(result, Err(Error::Timeout)) && start.elapsed() >= timeout);
    }
    drop(held);
    assert!(block_on(second.shared_async()).is_ok());
}

#[test]
fn dropping_the_future_withdraws_and_lets_in_those_behind() {
    let (_scratch, client) = segment();
    let [mut a, mut b, mut c] = [(); 3].map(|()| client.open("l").unwrap());
    let _held = a.session("s").unwrap();
    let (mut blocker, mut behind) = (Box::pin(b.exclusive_async()), Box::pin(c.session_async("s")));
    assert!(is_pending(&mut blocker) && is_pending(&mut behind));
    assert_eq!(holders_and_waiters(&client), (1, 2));
    drop(blocker);
    let _also = block_on(behind).unwrap();
    assert_eq!(holders_and_waiters(&client), (2, 0));
}

#[test]
fn dropping_the_future_gives_back_a_grant_that_it_never_saw() {
    let (_scratch, client) = segment();
    let (mut a, mut b) = (client.open("l").unwrap(), client.open("l").unwrap());
    let held = a.exclusive().unwrap();
    let mut granted = Box::pin(b.exclusive_async());
    assert!(is_pending(&mut granted));
    drop(held);
    assert_eq!(holders_and_waiters(&client), (1, 0));
    drop(granted);
    assert!(!a.try_acquire(Request::exclusive()).unwrap().unwrap().holder_died());
}

#[test]
fn a_task_is_never_shown_as_a_thread() {
    let (_scratch, client) = segment();
    let (mut a, mut b) = (client.open("l").unwrap(), client.open("l").unwrap());
    let _held = block_on(a.exclusive_async()).unwrap();
    let mut waiting = Box::pin(b.exclusive_async());
    assert!(is_pending(&mut waiting));
    let lock = &client.snapshot().locks[0];
    assert_eq!((lock.holders[0].thread, lock.waiters[0].thread), (None, None));
}

#[test]
fn a_thousand_tasks_share_one_thread_and_enter_in_order() {
    let (_scratch, client) = segment();
    let (order, mut gate) = (Arc::new(Mutex::new(Vec::new())), client.open("l").unwrap());
    on_tokio(async {
        let (held, mut tasks) = (gate.exclusive_async().await.unwrap(), Vec::new());
        for number in 0..1000 {
            let mut request = Box::pin(client.open("l").unwrap().acquire_owned(Request::exclusive()));
            assert!(is_pending(&mut request));
            let order = Arc::clone(&order);
            tasks.push(tokio::spawn(async move {
                let _held = request.await.unwrap();
                tokio::task::yield_now().await;
                order.lock().unwrap().push(number);
            }));
        }
        // The other tests of this process have theirs.
        assert!(std::fs::read_dir("/proc/self/task").unwrap().count() < 50);
        until(|| listeners() > 0);
        drop(held);
        for task in tasks {
            task.await.unwrap();
        }
    });
    assert_eq!(*order.lock().unwrap(), (0..1000).collect::<Vec<_>>());
    until(|| listeners() == 0);
}

#[test]
fn tasks_that_cancel_and_threads_never_mix_sessions() {
    let (scratch, client) = segment();
    let inside = [AtomicUsize::new(0), AtomicUsize::new(0)];
    let contend = |client: &Client, number: usize| {
        let mut lock = client.open("l").unwrap();
        lock.set_patience(Duration::from_micros(if number == 0 { 200 } else { 0 }));
        for _ in 0..300 {
            let side = fastrand::usize(..2);
            let request = Request::session(["a", "b"][side]);
            if fastrand::u8(..4) == 0 {
                is_pending(&mut Box::pin(lock.acquire_async(request)));
            }
            let _held = match number {
                3 => lock.acquire(request.timeout(DEADLINE)).unwrap(),
                _ => block_on(lock.acquire_async(request)).unwrap(),
            };
            inside[side].fetch_add(1, SeqCst);
            thread::sleep(Duration::from_micros(20));
            assert_eq!(inside[1 - side].load(SeqCst), 0);
            inside[side].fetch_sub(1, SeqCst);
        }
    };
    let clients = [&client, &client, &scratch.connect().unwrap(), &client];
    thread::scope(|scope| {
        for (number, client) in clients.into_iter().enumerate() {
            scope.spawn(move || contend(client, number));
        }
    });
    assert_eq!(holders_and_waiters(&client), (0, 0));
}

#[test]
fn a_task_that_panics_sets_the_mark_and_makes_the_setup_due() {
    let (_scratch, client) = segment();
    let acquire = || client.open("l").unwrap().acquire_owned(Request::session("s").with_setup());
    on_tokio(async {
        let mut held = acquire().await.unwrap();
        held.finish_setup();
        let task = tokio::spawn(async move {
            let _held = held;
            panic!("on purpose");
        });
        assert!(task.await.unwrap_err().is_panic());
        let held = acquire().await.unwrap();
        assert!(held.holder_died() && held.setup_due());
        held.mark_consistent();
        assert!(!held.holder_died());
    });
}

#[test]
fn a_borrowed_guard_crosses_an_await_in_a_spawned_task() {
    let (_scratch, client) = segment();
    let mut lock = client.open("l").unwrap();
    let task = async move {
        let _held = lock.session_async("s").await.unwrap();
        tokio::task::yield_now().await;
        holders_and_waiters(&client)
    };
    assert_eq!(on_tokio(async { tokio::spawn(task).await.unwrap() }), (1, 0));
}
