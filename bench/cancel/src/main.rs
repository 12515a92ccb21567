//! `gme-bench-cancel N` queues N futures behind a holder, and prints the nanoseconds that it takes to drop them all.

use std::task::{Context, Waker};
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use gme_shm::{Client, Request};

const LOCK: &str = "bench";

fn main() -> Result<()> {
    let waiters: usize = std::env::args().nth(1).context("give the number of waiters")?.parse()?;
    let mut holder = Client::connect()?.open(LOCK)?;
    let held = holder.exclusive()?;

    let client = Client::connect()?;
    let mut locks = (0..waiters).map(|_| client.open(LOCK)).collect::<Result<Vec<_>, _>>()?;
    let mut futures: Vec<_> = locks.iter_mut().map(|lock| Box::pin(lock.exclusive_async())).collect();
    for future in &mut futures {
        let poll = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        ensure!(poll.is_pending(), "a waiter failed, or entered beside the holder");
    }

    // The release is timed too, so that no work can be put off until then.
    let start = Instant::now();
    drop(futures);
    drop(held);
    let _held = holder
        .acquire(Request::exclusive().no_wait())
        .context("a cancelled request was left in the queue")?;
    println!("{}", start.elapsed().as_nanos());
    Ok(())
}
