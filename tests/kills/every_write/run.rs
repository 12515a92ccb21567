//! One performance of a scene: up to the fault, and then on until the lock is shown to be whole.

use std::collections::{BTreeMap, BTreeSet};

use gme_shm::Client;
use gme_shm::admin::{Capacity, Scratch, Warden};
use gme_tests::{lock_status, wait_for, wait_until};
use nix::sys::signal::Signal;

use super::actor::{Actor, Fuse, Point, Report, Strike};
use super::ledger::{Ledger, Standing};
use super::script::{ACCOMPLICE, LATECOMER, Outcome, Scene, Step, VICTIM, Verb};
use super::{Fault, LOCK};

pub struct Run {
    cast: BTreeMap<char, Actor>,
    ledger: Ledger,
    segment: Scratch,
}

impl Run {
    /// Strikes the victim at its first armed write that has not been `tried`, if it makes one.
    pub fn perform(scene: &Scene, fault: Fault, tried: &BTreeSet<Point>) -> Option<Strike> {
        let signal = if fault == Fault::Stop { Signal::SIGSTOP } else { Signal::SIGKILL };
        let mut run = Self::cast(scene, Fuse { tried: tried.clone(), signal });
        let strike = scene.steps.iter().find_map(|step| run.play(step))?;
        assert_eq!(run.actor(VICTIM).process().wait_for_signal(), Some(signal));
        if fault != Fault::Stop {
            run.remove(VICTIM);
        }
        if fault == Fault::KillUnderDaemon {
            let warden = Warden::adopt(run.segment.name()).expect("the scene's segment");
            warden.patrol();
            warden.sweep();
        }
        if run.ledger.is_under_way(ACCOMPLICE) {
            run.order(ACCOMPLICE, "resumes");
        }
        if fault == Fault::Stop {
            run.go_on_beside_the_stopped();
        }
        run.finish();
        Some(strike)
    }

    fn cast(scene: &Scene, fuse: Fuse) -> Self {
        let segment = Scratch::new(Capacity { locks: 3, seats: 8 }).expect("a scratch segment");
        let mut run = Self { cast: BTreeMap::new(), ledger: Ledger::default(), segment };
        for step in [Step::parse("Z asks")].iter().chain(&scene.steps) {
            if run.cast.contains_key(&step.actor) {
                continue;
            }
            let actor = match step.actor {
                VICTIM => Actor::fallible(run.segment.name(), Some(fuse.clone())),
                ACCOMPLICE => Actor::fallible(run.segment.name(), None),
                _ => Actor::shipped(run.segment.name()),
            };
            run.cast.insert(step.actor, actor);
            if step.verb != Verb::Opens {
                run.order(step.actor, "opens");
            }
        }
        run
    }

    fn actor(&mut self, name: char) -> &mut Actor {
        self.cast.get_mut(&name).expect("a living actor")
    }

    fn remove(&mut self, name: char) {
        self.actor(name).process().kill();
        self.cast.remove(&name);
        self.ledger.death(name);
    }

    /// Performs a step of the script, and says where the victim was struck in it.
    fn play(&mut self, step: &Step) -> Option<Strike> {
        if step.verb == Verb::Dies {
            self.remove(step.actor);
            return None;
        }
        match self.report_of(step) {
            Report::Finished(outcome) => assert_eq!(outcome, step.expected, "{step:?}"),
            Report::Struck(strike) => return Some(strike),
        }
        None
    }

    fn report_of(&mut self, step: &Step) -> Report {
        self.ledger.begin(step);
        let report = self.actor(step.actor).perform(step);
        if let Report::Finished(outcome) = report {
            self.ledger.end(step.actor, outcome);
        }
        report
    }

    fn order(&mut self, actor: char, action: &str) -> Outcome {
        match self.report_of(&Step::parse(&format!("{actor} {action}"))) {
            Report::Finished(outcome) => outcome,
            Report::Struck(_) => unreachable!("the step is not armed"),
        }
    }

    /// Has every waiter look for its grant, and only then has every holder leave. Says whether any did.
    fn take_turns(&mut self) -> bool {
        let able: Vec<_> = self.cast.keys().copied().filter(|&it| !self.ledger.is_under_way(it)).collect();
        let mut anyone_left = false;
        for &actor in &able {
            if self.ledger.standing(actor) == Some(Standing::Waiting) {
                // One that sleeps behind a dead first in line goes on by its timer, and this actor's clock stands still.
                if actor == ACCOMPLICE && self.ledger.is_patient(actor) {
                    self.order(actor, "ages");
                }
                self.order(actor, "polls");
            }
        }
        for &actor in &able {
            if self.ledger.standing(actor).is_some_and(|standing| standing != Standing::Waiting) {
                if actor == LATECOMER && !self.ledger.is_under_way(VICTIM) {
                    let marked = self.order(actor, "checks") == Outcome::Marked;
                    self.ledger.check_mark(marked);
                }
                self.order(actor, "releases");
                anyone_left = true;
            }
        }
        anyone_left
    }

    /// Releases and timeouts return while the victim is stopped, and if it is in the way a snapshot says so.
    fn go_on_beside_the_stopped(&mut self) {
        while self.take_turns() {}
        let mut outcome = self.order(LATECOMER, "asks alone briefly");
        let outcome = wait_for("a timeout to return", || {
            if outcome == Outcome::Waits {
                outcome = self.order(LATECOMER, "polls");
            }
            Some(outcome).filter(|&outcome| outcome != Outcome::Waits)
        });
        if outcome == Outcome::Fails {
            let (client, stopped) = (self.client(), Some(self.actor(VICTIM).process().pid()));
            let status = lock_status(&client, LOCK).expect("the lock");
            let is_named = status.in_protocol.iter().any(|process| process.pid == stopped);
            assert!(is_named || !status.holders.is_empty(), "nothing explains the timeout: {status:#?}");
        } else {
            self.order(LATECOMER, "releases");
        }
        let Report::Finished(outcome) = self.actor(VICTIM).carry_on() else { unreachable!("one fuse") };
        self.ledger.end(VICTIM, outcome);
    }

    /// Everyone gets a turn, and then the segment is as good as new.
    fn finish(mut self) {
        self.order(LATECOMER, "asks alone");
        wait_until("everyone to have had a turn", || {
            while self.take_turns() {}
            self.ledger.is_empty()
        });
        self.cast.clear();
        let client = self.client();
        let mut lock = client.open(LOCK).expect("a handle");
        lock.set_batch(None).expect("a setting");
        lock.exclusive().expect("the lock").mark_consistent();
        drop(lock);
        crate::assert_all_is_free(&client);
    }

    fn client(&self) -> Client {
        self.segment.connect().expect("the scene's segment")
    }
}
