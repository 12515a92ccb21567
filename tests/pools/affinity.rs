//! A session goes where it already is.

use std::process::Command;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, RwLock};

use gme_shm::Request;
use gme_tests::{Process, built, wait_until};

use crate::support::{ALONE, Host, items, load, settle};

const MODELS: [&str; 3] = ["llama", "whisper", "flux"];

fn model(name: &str) -> Request<'_> {
    Request::session(name).with_setup()
}

#[test]
fn a_member_that_serves_it_comes_first_then_one_that_did_then_the_longest_unused() {
    let host = Host::new();
    let capped = Request::session("a").limit(2);
    for (list, request) in [("1", capped), ("3", ALONE), ("0", Request::session("b"))] {
        drop(host.holding(list, request, 1));
    }
    let _serving = host.holding("4", capped, 1);
    let holds: Vec<_> = (0..9).map(|_| host.holding("0-4", capped, 1)).collect();
    assert_eq!(holds.iter().map(items).collect::<String>(), "411223300");
    host.assert_shut_to("0-4", capped, 1);
}

#[test]
fn the_longest_unused_goes_by_when_a_hold_ended() {
    let host = Host::new();
    let mut holds: Vec<_> = (0..3).map(|_| Some(host.holding("0-2", ALONE, 1))).collect();
    [2, 0, 1].into_iter().for_each(|item| holds[item] = None);
    assert_eq!((0..4).map(|_| items(&host.holding("0-2", ALONE, 1))).collect::<String>(), "2012");
}

#[test]
fn a_direct_use_counts_as_a_use() {
    let host = Host::new();
    [2, 0, 1].into_iter().for_each(|item| drop(host.take(item)));
    assert_eq!((0..4).map(|_| items(&host.holding("0-3", ALONE, 1))).collect::<String>(), "3201");
}

#[test]
fn a_group_waits_for_its_setup_rather_than_run_a_second() {
    let host = Host::new();
    let llama = model("llama").limit(2);
    let mut first = host.holding("0-3", llama, 1);
    let mut second = host.waiting("0-3", llama, 1);
    // The card is spoken for, so the third need not wait for that set-up to begin its own.
    let mut third = host.holding("0-3", llama, 1);
    assert_eq!([load(&mut first), load(&mut third)], [1, 1]);
    assert_eq!(settle([&mut first, &mut second, &mut third]), ["0", "0", "1"]);
    assert_eq!(load(&mut second), 0);
}

#[test]
fn a_try_takes_a_free_member_rather_than_wait_for_a_setup() {
    let host = Host::new();
    let _loading = host.holding("0-1", model("llama"), 1);
    assert_eq!(items(&host.holding("0-1", model("llama").no_wait(), 1)), "1");
}

/// Runs twelve threads of jobs, and returns how many loads they took.
fn loads(host: &Host, jobs: usize, start: impl FnOnce()) -> usize {
    let (loads, barrier) = (AtomicUsize::new(0), Barrier::new(13));
    let started = RwLock::new(());
    std::thread::scope(|scope| {
        let starting = started.write();
        for worker in 0..12 {
            let (loads, barrier, started, mut pool) = (&loads, &barrier, &started, host.pool("0-3"));
            scope.spawn(move || {
                barrier.wait();
                for job in 0..jobs {
                    pool.acquire(model(MODELS[(worker + job) % 3]), 1).unwrap();
                    // A card that came free again while the others were still shut would rightly change hands.
                    drop(started.read());
                    std::thread::yield_now();
                    loads.fetch_add(load(&mut pool), SeqCst);
                    pool.release().unwrap();
                }
            });
        }
        barrier.wait();
        start();
        drop(starting);
    });
    loads.into_inner()
}

#[test]
fn three_models_on_four_cards_load_three_times() {
    for _ in 0..10 {
        assert_eq!(loads(&Host::new(), 10, || ()), 3);
    }
}

#[test]
fn so_they_do_when_all_were_kept_waiting() {
    for _ in 0..10 {
        let host = Host::new();
        let all = host.holding("0-3", ALONE, 4);
        let open_the_gate = || {
            let waiting = || host.client.snapshot().pools().first().map_or(0, |pool| pool.queue.len());
            wait_until("all to wait", || waiting() == 12 && host.member(3).waiters.len() == 3);
            drop(all);
        };
        assert_eq!(loads(&host, 2, open_the_gate), 3);
    }
}

#[test]
fn so_they_do_in_the_gpu_example() {
    let (host, mut example) = (Host::new(), Command::new(built::repository().join("examples/gpu.sh")));
    example.arg("four-cards").env("GME_SEGMENT", host.segment.name()).env("GMECTL", built::gmectl());
    let output = Process::run(example.envs([("LOAD", "0"), ("JOB", "0"), ("ROUNDS", "2")]));
    let loads: Vec<_> =
        output.stdout.lines().skip(2).filter_map(|row| row.split_whitespace().nth_back(2)).collect();
    assert!(output.status.success() && matches!(loads[..], [_, _, "3"]), "{output:?}");
}
