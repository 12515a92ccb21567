//! Times a full pool: from the release of one member until the next request is inside it.
//!
//! `cargo run --release --example pool_handover`

use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use gme_shm::admin::Scratch;
use gme_shm::{Request, Result};

/// Time enough for the next in line to fall asleep at the members.
const SETTLE: Duration = Duration::from_millis(10);

fn handovers(members: usize, waiters: usize) -> Result<Vec<Duration>> {
    let segment = Scratch::new(Default::default())?;
    let (client, (sender, entries)) = (segment.connect()?, channel());
    let mut all = client.open_raw_pool("member", 0..members)?;
    all.acquire(Request::exclusive(), members)?;
    // No more than a hundred, to stay within the usual limit on descriptors.
    let clients: Vec<_> = (0..waiters.min(100)).map(|_| segment.connect()).collect::<Result<_>>()?;
    for client in clients.iter().cycle().take(waiters) {
        let (mut pool, sender) = (client.open_raw_pool("member", 0..members)?, sender.clone());
        std::thread::spawn(move || {
            let entered = pool.acquire(Request::exclusive(), 1).map(|()| Instant::now());
            sender.send(entered.map(|time| (time, pool.into_members())))
        });
    }
    while client.snapshot().pools().iter().all(|pool| pool.queue.len() < waiters) {
        std::thread::sleep(SETTLE);
    }
    let (mut held, mut times) = (all.into_members(), Vec::new());
    for _ in 0..waiters {
        std::thread::sleep(SETTLE);
        let freed = Instant::now();
        drop(held.remove(0));
        let (entered, member) = entries.recv().expect("a waiter")?;
        times.push(entered - freed);
        held.extend(member);
    }
    times.sort();
    Ok(times)
}

fn main() -> Result<()> {
    println!("members  waiters     median     99th %");
    for (members, waiters) in [(8, 500), (100, 100)] {
        let times = handovers(members, waiters)?;
        println!(
            "{members:7} {waiters:8} {:10.2?} {:10.2?}",
            times[waiters / 2],
            times[waiters * 99 / 100 - 1]
        );
    }
    Ok(())
}
