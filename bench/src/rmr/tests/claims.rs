//! Every published lock keeps its promises, and the checks notice a lock that does not.

use anyhow::Result;

use super::subject;
use crate::algorithms::Property::*;
use crate::algorithms::{self, Algorithm, Kind, Lock, Memory, Property, Var};
use crate::rmr::machine::Machine;
use crate::rmr::referee::Phase;
use crate::rmr::scenario::{Mix, Scenario};
use crate::rmr::schedule::Schedule;
use crate::rmr::subject::Subject;

/// Set `GME_BENCH_SEEDS` for a longer search.
fn seeds() -> u64 {
    std::env::var("GME_BENCH_SEEDS").map_or(6, |seeds| seeds.parse().expect("GME_BENCH_SEEDS is a number"))
}

fn scenarios(subject: &Subject) -> Vec<Scenario> {
    use Schedule::{Bursts, Crowd, Lockstep, Random, Stampede, Starve};
    let mixes = [Mix::Distinct, Mix::AnyOf(1), Mix::AnyOf(2), Mix::AnyOf(3), Mix::Loner];
    let mixes = if subject.kind == Kind::Mutex { &mixes[..1] } else { &mixes };
    let mut scenarios = Vec::new();
    for processes in [2, 3, 5].into_iter().filter(|&processes| processes <= subject.max_processes) {
        for &mix in mixes {
            let mut add = |schedule, passages, seeds| {
                scenarios.extend((0..seeds).map(|seed| Scenario {
                    processes,
                    passages,
                    schedule,
                    mix,
                    seed,
                }));
            };
            add(Bursts, 16, 2 * seeds());
            add(Random, 8, seeds());
            for schedule in [Lockstep, Crowd, Stampede] {
                add(schedule, 8, 1);
            }
            for phase in [Phase::Inside, Phase::Doorway] {
                add(Starve(phase), 60, 1);
            }
        }
    }
    scenarios
}

/// Those of `claims` that some run refutes. An error is a failure of exclusion, or a deadlock.
fn refuted(subject: &Subject, claims: &[Property]) -> Result<Vec<Property>> {
    let mut refuted = Vec::new();
    for scenario in scenarios(subject) {
        let findings = scenario.run(subject)?.findings;
        let n = scenario.processes;
        let fails = |claim: &Property| match *claim {
            // The victim gets a turn for each passage of another. The slowest fair lock needs about n² turns,
            // and one that starves it lets all 60 (n - 1) go first.
            StarvationFree => {
                matches!(scenario.schedule, Schedule::Starve(_)) && findings.most_overtaken > 2 * n * n
            }
            BoundedBypass(each) => findings.most_bypassed > each * (n - 1),
            _ => findings.broken.contains(claim),
        };
        refuted.extend(claims.iter().copied().filter(fails));
    }
    Ok(claims.iter().copied().filter(|claim| refuted.contains(claim)).collect())
}

#[test]
fn every_algorithm_excludes_and_is_as_fair_as_it_claims() {
    let failures: Vec<String> = algorithms::all()
        .into_iter()
        .filter_map(|algorithm: Algorithm<Machine>| {
            let (name, claims) = (algorithm.name, algorithm.claims);
            match refuted(&algorithm.into(), claims) {
                Ok(refuted) if refuted.is_empty() => None,
                Ok(refuted) => Some(format!("{name} is not {refuted:?}")),
                Err(error) => Some(format!("{error:#}")),
            }
        })
        .collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn what_an_algorithm_lacks_is_refuted() {
    let lacking: [(&str, &[Property]); 11] = [
        ("test-and-set", &[StarvationFree]),
        ("dijkstra", &[StarvationFree]),
        ("burns", &[StarvationFree, FirstComeFirstServed]),
        ("lamport-fast", &[StarvationFree]),
        ("tournament", &[BoundedBypass(2)]),
        ("joung", &[FirstComeFirstServed, StrongConcurrentEntering]),
        ("jayanti-petrovic-tan", &[FirstInFirstEnabled]),
        ("takamura-igarashi", &[StarvationFree, ConcurrentEntering]),
        ("danek-4.4", &[FirstInFirstEnabled]),
        ("danek-5.2", &[FirstComeFirstServed]),
        ("danek-6.1", &[FirstInFirstEnabled]),
    ];
    for (name, properties) in lacking {
        assert_eq!(refuted(&subject(name), properties).unwrap(), properties, "{name}");
    }
}

/// Danek says that it has not; see `docs/internals/comparison.md`.
#[test]
fn the_two_session_lock_has_strong_concurrent_entering() {
    assert_eq!(refuted(&subject("danek-6.1"), &[StrongConcurrentEntering]).unwrap(), []);
}

/// A one-word mutex with the given entry.
struct Faulty(Var, fn(&Machine, Var));

impl Lock<Machine> for Faulty {
    fn enter(&mut self, m: &Machine, _: u64) {
        (self.1)(m, self.0);
    }

    fn leave(&mut self, m: &Machine) {
        m.write(self.0, 0);
    }
}

fn failure_of(build: fn(&mut algorithms::Layout) -> Box<dyn Lock<Machine>>) -> String {
    let mutex = algorithms::all().into_iter().find(|algorithm| algorithm.name == "fischer").unwrap();
    format!("{:#}", refuted(&Algorithm { build, ..mutex }.into(), &[]).unwrap_err())
}

#[test]
fn fischer_without_its_delay_fails_to_exclude() {
    fn enter(m: &Machine, owner: Var) {
        let name = m.me() as u64 + 1;
        while m.read(owner) != name {
            m.wait(|| m.read(owner) == 0);
            m.write(owner, name);
        }
    }
    let failure = failure_of(|layout| Box::new(Faulty(layout.var(), enter)));
    assert!(failure.contains("inside together"), "{failure}");
}

#[test]
fn lynchs_listing_of_burns_waits_for_itself() {
    fn enter(m: &Machine, flag: Var) {
        m.write(flag, 1);
        m.wait(|| m.read(flag) == 0);
    }
    let failure = failure_of(|layout| Box::new(Faulty(layout.var(), enter)));
    assert!(failure.contains("deadlock"), "{failure}");
}
