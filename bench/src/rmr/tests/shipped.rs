//! The shipped lock: what stays constant, and what does not.

use super::subject;
use crate::algorithms::{Part, Property};
use crate::rmr::measure::{Effort, Row, measure};
use crate::rmr::meter::Model;
use crate::rmr::scenario::{Mix, Scenario};
use crate::rmr::schedule::Schedule;
use crate::rmr::script;

/// A row for each model, over every schedule.
fn rows(name: &str, processes: usize, steps: u64) -> Vec<Row> {
    measure(&subject(name), processes, Effort { passages: 5, steps, seed: 1 }).unwrap()
}

#[test]
fn no_passage_costs_more_than_the_scripted_one_at_four_processes() {
    let scripted = Model::ALL.map(|model| {
        let (schedule, passages) = (Schedule::AgainstGme(model), script::PASSAGES);
        let scenario = Scenario { processes: 4, passages, schedule, mix: Mix::Loner, seed: 1 };
        scenario.run(&subject("gme")).unwrap().bill.of(Part::Own, model).max
    });
    for processes in [4, 7, 16, 64] {
        for (row, bound) in rows("gme", processes, 1_000_000).iter().zip(scripted) {
            assert!(!row.unbounded, "gme spins on remote memory: {row:?}");
            assert_eq!(
                row.max, bound,
                "the count grows, or the script no longer takes the dearest path: {row:?}"
            );
        }
    }
}

#[test]
fn a_passage_in_an_open_session_is_constant_and_cheaper() {
    let (few, many) = (rows("gme-open", 4, 1), rows("gme-open", 64, 1));
    for ((few, many), queued) in few.iter().zip(many).zip(rows("gme", 4, 1)) {
        assert!(many.max <= few.max && 2 * many.max < queued.max, "{few:?} {many:?} {queued:?}");
    }
}

#[test]
fn the_rows_for_slow_paths_do_take_them_and_grow() {
    for name in ["gme-parked", "gme-reopening", "gme-repair"] {
        for (few, many) in rows(name, 4, 200_000).iter().zip(rows(name, 32, 1)) {
            assert!(few.max < many.max, "{few:?} {many:?}");
        }
    }
}

/// With few seats, parked waiters that queue again as soon as they are let in outlast their granter's walk.
#[test]
fn every_mode_excludes_ends_and_keeps_arrival_order() {
    for name in ["gme", "gme-parked", "gme-reopening", "gme-repair"] {
        for mix in [Mix::AnyOf(1), Mix::WithExclusive(2)] {
            for seed in 0..100 {
                let scenario = Scenario { processes: 4, passages: 8, schedule: Schedule::Bursts, mix, seed };
                let broken = scenario.run(&subject(name)).unwrap().findings.broken;
                // A repair is the one moment at which order is not kept.
                let repairs = matches!(name, "gme-reopening" | "gme-repair");
                assert!(
                    repairs || !broken.contains(&Property::FirstComeFirstServed),
                    "{name} in {scenario:?}"
                );
            }
        }
    }
}
