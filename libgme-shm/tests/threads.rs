//! Many threads on one lock, with every kind of request at once.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{Client, Error, Request};

const SESSIONS: [Option<&str>; 3] = [None, Some("a"), Some("b")];

/// Makes the request for one passage, and names its session by index.
type Choose = fn(&mut fastrand::Rng) -> (usize, Request<'static>);

fn plain(rng: &mut fastrand::Rng) -> (usize, Request<'static>) {
    let session = rng.usize(..SESSIONS.len());
    (session, Request::named(SESSIONS[session].map(str::as_bytes)))
}

fn work(
    client: &Client,
    seed: u64,
    passages: u32,
    patience: Duration,
    choose: Choose,
    inside: &[AtomicU32; 3],
) -> u64 {
    let (mut rng, mut entered) = (fastrand::Rng::with_seed(seed), 0);
    let mut lock = client.open("lock").unwrap();
    lock.set_patience(patience);
    for _ in 0..passages {
        let (session, request) = choose(&mut rng);
        let mut held = match lock.acquire(request) {
            Err(Error::Timeout) => continue,
            result => result.unwrap(),
        };
        let with = inside[session].fetch_add(1, SeqCst);
        assert!(with == 0 || (session != 0 && !held.setup_due()), "not alone");
        if rng.u8(..) == 0 {
            std::thread::yield_now();
        }
        assert!(
            (0..3).all(|other| other == session || inside[other].load(SeqCst) == 0),
            "two sessions inside"
        );
        held.finish_setup();
        inside[session].fetch_sub(1, SeqCst);
        entered += 1;
    }
    entered
}

fn contend(threads: u64, passages: u32, patience: Duration, batch: Option<Duration>, choose: Choose) {
    let segment = Scratch::new(Capacity { locks: 1, seats: 32 }).unwrap();
    let client = segment.connect().unwrap();
    client.open("lock").unwrap().set_batch(batch).unwrap();
    let (inside, (done, results)) = (&*Box::leak(Box::default()), mpsc::channel());
    for seed in 0..threads {
        let (client, done) = (client.clone(), done.clone());
        std::thread::spawn(move || done.send(work(&client, seed, passages, patience, choose, inside)));
    }
    drop(done);
    let finish = |_| {
        results
            .recv_timeout(Duration::from_secs(120))
            .unwrap_or_else(|why| panic!("{why}: {:#?}", client.snapshot()))
    };
    let entered: u64 = (0..threads).map(finish).sum();

    let snapshot = client.snapshot();
    assert_eq!(snapshot.totals.passages, entered);
    assert_eq!(snapshot.locks[0].counters.passages, entered);
    assert_eq!(snapshot.totals.timeouts, threads * u64::from(passages) - entered);
    assert!(!snapshot.locks[0].holder_died);
    assert!(client.open("lock").unwrap().try_acquire(Request::exclusive()).unwrap().is_some());
}

#[test]
fn sessions_take_turns() {
    contend(6, 5_000, Duration::ZERO, None, plain);
}

#[test]
fn a_rare_writer_closes_the_readers_open_session() {
    contend(4, 50_000, Duration::ZERO, None, |rng| match rng.u32(..5_000) {
        0 => (0, Request::exclusive()),
        _ => (1, Request::session("a")),
    });
}

#[test]
fn patient_requests_exclude_each_other() {
    contend(6, 20_000, Duration::from_millis(1), None, plain);
}

#[test]
fn batches_exclude_each_other() {
    contend(6, 2_000, Duration::ZERO, Some(Duration::from_micros(200)), plain);
}

#[test]
fn timeouts_tries_limits_and_setups_mix() {
    contend(6, 3_000, Duration::ZERO, None, |rng| {
        let (session, request) = plain(rng);
        let request = match rng.u8(..12) {
            0 => request.no_wait(),
            1 | 2 => request.timeout(Duration::from_micros(rng.u64(1..50))),
            3 => request.limit(2),
            4 => request.with_setup(),
            _ => request,
        };
        (session, request)
    });
}

#[test]
fn an_onlooker_never_misses_a_holder_while_other_seats_are_freed() {
    let segment = Scratch::new(Capacity { locks: 1, seats: 32 }).unwrap();
    let client = segment.connect().unwrap();
    let (mut holder, onlooker) = (client.open("lock").unwrap(), client.open_raw("lock").unwrap());
    let _held = holder.exclusive().unwrap();
    std::thread::scope(|scope| {
        let churn =
            scope.spawn(|| (0..5_000).for_each(|_| drop([(); 3].map(|()| client.open("lock").unwrap()))));
        while !churn.is_finished() {
            assert!(onlooker.has_holders());
        }
    });
}
