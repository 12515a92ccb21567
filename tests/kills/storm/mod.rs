//! A seeded storm of kills, stops, timeouts and daemon restarts.
//!
//! A kill would end a hung worker and hide the hang. So the storm comes in rounds, and after each every worker must
//! finish unaided and every seat and lock must be free. The seed fixes the choices, but not the kernel's scheduling.

mod crew;
pub mod lines;
pub mod referee;

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fastrand::Rng;
use gme_shm::Client;
use gme_shm::admin::{Capacity, Scratch};
use gme_tests::{Daemon, built, fork, isolate};
use nix::sys::signal::Signal;

use self::crew::{Crew, Toll};
use self::referee::Referee;

const WORKERS: usize = 8;
const KILLS_PER_ROUND: u64 = 100;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

fn storm(kills: u64) {
    let seed = setting("GME_STORM_SEED").unwrap_or_else(|| fastrand::u64(..));
    eprintln!("GME_STORM_SEED={seed}");
    let segment = Scratch::new(Capacity { locks: 16, seats: 64 }).expect("a scratch segment");
    let (mut rng, mut toll, referee) = (Rng::with_seed(seed), Toll::default(), fork::shared::<Referee>());
    while toll.kills() < kills {
        isolate::watchdog();
        round(segment.name(), referee, &mut rng, &mut toll);
        audit(&segment.connect().expect("the storm's segment"), referee);
    }
    let [passages, timeouts, setups, torn] =
        [&referee.passages, &referee.timeouts, &referee.setups, &referee.torn]
            .map(|count| count.load(SeqCst));
    eprintln!(
        "{toll}\n{passages} passages, {timeouts} timeouts, {setups} set-ups, {torn} finds of torn data"
    );
    let (pooled, queued) = referee.lines.counts();
    eprintln!("{pooled} holds of pools, {queued} of them after a wait in line");
    assert!(queued > 0 && passages > 0 && timeouts > 0 && toll.stops > 0, "the storm did not blow");
}

/// Every other round has a daemon.
fn round(segment: &str, referee: &'static Referee, rng: &mut Rng, toll: &mut Toll) {
    let mut daemon = toll.rounds.is_multiple_of(2).then(|| Daemon::start(segment, &[]));
    let mut crew = Crew::new(segment, referee, rng.fork());
    let (start, restart_after) = (toll.kills(), rng.u64(..KILLS_PER_ROUND / 2));
    let mut restarted = false;
    while toll.kills() < start + KILLS_PER_ROUND {
        crew.tend(toll);
        std::thread::sleep(Duration::from_micros(rng.u64(..500)));
        let worker = rng.usize(..WORKERS);
        match rng.u8(..10) {
            0..4 => crew.kill(worker, toll),
            4 => crew.signal(worker, Signal::SIGSTOP),
            _ => (0..WORKERS).for_each(|worker| crew.signal(worker, Signal::SIGCONT)),
        }
        if let Some(old) = daemon.as_mut().filter(|_| !restarted && toll.kills() >= start + restart_after) {
            old.signal(if rng.bool() { Signal::SIGKILL } else { Signal::SIGTERM });
            old.finish();
            (*old, restarted) = (Daemon::start(segment, &[]), true);
            toll.restarts += 1;
        }
    }
    crew.finish(toll);
    assert_eq!(daemon.and_then(|mut daemon| daemon.status()), None, "gmed ended");
    toll.rounds += 1;
}

/// With everyone gone each lock can be had, and once no lock is pinned so can the whole segment.
fn audit(client: &Client, referee: &Referee) {
    for status in client.snapshot().locks {
        assert!(status.holders.is_empty() && status.waiters.is_empty(), "{status:#?}");
        let mut lock = client.open(&status.name).expect("a handle");
        lock.set_batch(None).expect("a setting");
        lock.exclusive().expect("the lock").mark_consistent();
        status.name.parse().into_iter().for_each(|lock| referee.mend(lock));
    }
    crate::assert_all_is_free(client);
}

#[test]
fn brief() {
    built::gmed();
    isolate::alone(|| storm(4 * KILLS_PER_ROUND));
}

#[test]
#[ignore = "long: GME_STORM_KILLS, or 100,000"]
fn long() {
    built::gmed();
    isolate::alone(|| storm(setting("GME_STORM_KILLS").unwrap_or(100_000)));
}
