//! The meter against counts that can be worked out by hand, and against the papers' bounds.

use super::subject;
use crate::algorithms::{Part, Place};
use crate::rmr::measure::{Effort, Row, measure};
use crate::rmr::meter::{Meter, Model, Tally};
use crate::rmr::scenario::{Mix, Scenario};
use crate::rmr::schedule::Schedule;

const BRIEF: Effort = Effort { passages: 3, steps: 1, seed: 1 };

fn tally(name: &str, model: Model, processes: usize, schedule: Schedule, mix: Mix) -> Tally {
    let scenario = Scenario { processes, passages: 1, schedule, mix, seed: 1 };
    scenario.run(&subject(name)).unwrap().bill.of(Part::Own, model)
}

fn row(name: &str, model: Model, processes: usize) -> Row {
    let rows = measure(&subject(name), processes, BRIEF).unwrap();
    rows.into_iter().find(|row| row.algorithm == name && row.model == model).unwrap()
}

#[test]
fn each_access_has_its_price() {
    // Process, whether it changes the word, and the cost in CC and in DSM. The word's home is process 0.
    let accesses = [
        (1, false, [1, 1]),
        (1, false, [0, 1]),
        (0, false, [1, 0]),
        (1, false, [0, 1]),
        (0, true, [1, 0]),
        (0, false, [0, 0]),
        (0, true, [1, 0]),
        (1, false, [1, 1]),
    ];
    let mut meter = Meter::new(2);
    let word = meter.add_word(Place { home: Some(0), part: Part::Own });
    for (index, (process, changed, cost)) in accesses.into_iter().enumerate() {
        meter.access(process, word, changed);
        meter.end_passage(process);
        let bill = std::mem::take(&mut meter.bill);
        assert_eq!(Model::ALL.map(|model| bill.of(Part::Own, model).total), cost, "access {index}");
    }
}

#[test]
fn the_last_in_a_ticket_queue_misses_once_for_each_before_it() {
    // Its ticket, its first look, a miss for each of the 15 others, and its own exit.
    assert_eq!(tally("ticket", Model::Cc, 16, Schedule::Crowd, Mix::Distinct).max, 1 + 1 + 15 + 1);
}

#[test]
fn only_a_wait_that_pays_every_round_is_unbounded() {
    let expected = [
        ("bakery", [false, true]),
        ("joung", [true, true]),
        ("danek-4.1", [false, true]),
        ("danek-4.4", [false, false]),
    ];
    for (name, unbounded) in expected {
        assert_eq!(Model::ALL.map(|model| row(name, model, 4).unbounded), unbounded, "{name}");
    }
}

#[test]
fn hes_schedule_is_quadratic_and_a_random_one_is_not() {
    let n = 48;
    // Each time that the last process gives way, it has raised its bit and lowers it.
    let bit_changes = (n * (n - 1)) as u64;
    for name in ["hadzilacos", "jayanti-petrovic-tan", "burns"] {
        assert!(tally(name, Model::Cc, n, Schedule::He, Mix::Distinct).max >= bit_changes, "{name}");
        assert!(tally(name, Model::Cc, n, Schedule::Random, Mix::Distinct).max < bit_changes, "{name}");
    }
}

#[test]
fn daneks_local_spin_locks_meet_his_linear_bound() {
    // The loops over other processes in each figure, weighted by their remote accesses.
    let loops = [("danek-4.4", 2), ("danek-4.7", 5), ("danek-5.2", 4), ("danek-5.6", 6), ("danek-5.9", 8)];
    for (name, loops) in loops {
        let Row { max, unbounded, .. } = row(name, Model::Dsm, 16);
        assert!(!unbounded && (15..=15 * loops).contains(&max), "{name}: {max}");
    }
}

#[test]
fn the_two_session_reduction_is_constant_apart_from_its_mutex() {
    let rows = measure(&subject("danek-6.1"), 32, BRIEF).unwrap();
    let max = |name| rows.iter().find(|row| row.algorithm == name && row.model == Model::Cc).unwrap().max;
    // Ten accesses outside the wait, and in it a first look and nine invalidations (his theorem 6.14).
    assert!(max("danek-6.1") <= 20);
    assert!(max("danek-6.1/mutex") >= 32);
}

#[test]
fn a_run_depends_on_its_seed_alone() {
    let run = |seed| {
        let scenario =
            Scenario { processes: 5, passages: 4, schedule: Schedule::Bursts, mix: Mix::AnyOf(2), seed };
        scenario.run(&subject("danek-5.9")).unwrap()
    };
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}
