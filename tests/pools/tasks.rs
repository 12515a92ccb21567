//! Requests as futures.

use std::pin::pin;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::task::{Context, Poll, Wake, Waker};

use gme_shm::{Error, Pool};
use gme_tests::DEADLINE;

use crate::support::{ALONE, Host, MOMENT};

struct Bell(Sender<()>);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        let _ = self.0.send(());
    }
}

/// Polls only when woken, and calls `meanwhile` once the future is pending.
fn block_on<T>(future: impl Future<Output = T> + Send, meanwhile: impl FnOnce()) -> T {
    let (sender, rings) = channel();
    let (waker, mut future, mut meanwhile) =
        (Waker::from(Arc::new(Bell(sender))), pin!(future), Some(meanwhile));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        meanwhile.take().into_iter().for_each(|action| action());
        rings.recv_timeout(DEADLINE).expect("a wake-up");
    }
}

#[test]
fn a_task_waits_in_line_and_then_for_its_members() {
    let host = Host::new();
    let busy = host.holding("0-2", ALONE, 2);
    let ahead = host.waiting("0-2", ALONE, 3);
    let mut pool = Pool::from(host.pool("0-2"));
    let held = block_on(pool.acquire_async(ALONE, 3), || drop((ahead, busy))).unwrap();
    assert_eq!(held.items(), ["0", "1", "2"]);
}

#[test]
fn a_task_times_out_with_no_timer_of_the_executors() {
    let host = Host::new();
    let (_busy, mut pool) = (host.take(0), Pool::from(host.pool("0-1")));
    assert!(matches!(block_on(pool.acquire_async(ALONE.timeout(MOMENT), 2), || ()), Err(Error::Timeout)));
    assert!(host.member(1).holders.is_empty());
}

#[test]
fn dropping_the_future_gives_back_what_it_was_granted() {
    let host = Host::new();
    let (busy, mut pool) = (host.take(0), Pool::from(host.pool("0-1")));
    let mut future = Box::pin(pool.acquire_async(ALONE, 2));
    assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    assert_eq!(host.member(1).holders.len(), 1);
    drop((future, busy));
    host.assert_deserted();
}
