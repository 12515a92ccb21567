//! What the actors have been told, and whether a lock could rightly have told them so.

use std::collections::{BTreeMap, BTreeSet};

use super::script::{Outcome, Step, Verb};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Waiting,
    Inside,
    Preparing,
}

#[derive(Debug)]
struct Request {
    ask: Step,
    standing: Standing,
    /// The conflicting requests that had their place before this one began.
    behind: BTreeSet<char>,
    /// Whether later requests must stay behind it.
    has_place: bool,
}

#[derive(Default)]
pub struct Ledger {
    requests: BTreeMap<char, Request>,
    /// The steps that have begun and not ended.
    under_way: BTreeMap<char, Verb>,
    patient: BTreeSet<char>,
    /// Those who may be passed over.
    nappers: BTreeSet<char>,
    batching: bool,
    must_be_marked: bool,
    may_be_marked: bool,
}

fn conflict(one: &Step, other: &Step) -> bool {
    one.session().is_none() || one.session() != other.session()
}

impl Ledger {
    pub fn standing(&self, actor: char) -> Option<Standing> {
        self.requests.get(&actor).map(|request| request.standing)
    }

    pub fn is_under_way(&self, actor: char) -> bool {
        self.under_way.contains_key(&actor)
    }

    pub fn is_patient(&self, actor: char) -> bool {
        self.patient.contains(&actor)
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn begin(&mut self, step: &Step) {
        self.under_way.entry(step.actor).or_insert(step.verb);
        match step.verb {
            Verb::Asks => {
                let ahead = self.requests.iter().filter(|(_, it)| it.has_place && conflict(&it.ask, step));
                let behind = ahead.map(|(&actor, _)| actor).collect();
                let request =
                    Request { ask: step.clone(), standing: Standing::Waiting, behind, has_place: false };
                self.requests.insert(step.actor, request);
            }
            Verb::Releases | Verb::Abandons | Verb::Cancels | Verb::Closes => self.forget(step.actor),
            Verb::Naps => {
                self.nappers.insert(step.actor);
                self.requests.values_mut().for_each(|request| _ = request.behind.remove(&step.actor));
            }
            Verb::Loads => self.request(step.actor).standing = Standing::Inside,
            Verb::Mends => self.must_be_marked = false,
            Verb::Is if step.has("patient") || step.has("automatic") => _ = self.patient.insert(step.actor),
            Verb::Is => self.batching |= step.has("batching"),
            _ => {}
        }
    }

    pub fn end(&mut self, actor: char, outcome: Outcome) {
        if outcome != Outcome::Paused && self.under_way.remove(&actor) == Some(Verb::Abandons) {
            (self.must_be_marked, self.may_be_marked) = (true, true);
        }
        match outcome {
            Outcome::Enters => self.enter(actor, Standing::Inside),
            Outcome::Prepares => self.enter(actor, Standing::Preparing),
            Outcome::Fails => self.forget(actor),
            Outcome::Waits => {
                let queues = !self.patient.contains(&actor);
                let napper = self.nappers.contains(&actor);
                let request = self.request(actor);
                // One with a deadline may have been turned away without knowing it yet.
                request.has_place =
                    queues && !napper && !["now", "briefly", "timed"].iter().any(|it| request.ask.has(it));
            }
            _ => {}
        }
    }

    pub fn death(&mut self, actor: char) {
        let was_inside = self.standing(actor).is_some_and(|standing| standing != Standing::Waiting);
        let at_the_door = matches!(
            self.under_way.remove(&actor),
            Some(Verb::Asks | Verb::Polls | Verb::Naps | Verb::Releases | Verb::Abandons | Verb::Closes)
        );
        self.must_be_marked |= was_inside;
        self.may_be_marked |= was_inside || at_the_door;
        self.forget(actor);
    }

    /// Judges what an exclusive holder reads of the holder-died mark.
    pub fn check_mark(&self, marked: bool) {
        assert!(marked || !self.must_be_marked, "a holder died, and the next was not told");
        assert!(!marked || self.may_be_marked, "the lock is marked, though no holder died");
    }

    fn request(&mut self, actor: char) -> &mut Request {
        self.requests.get_mut(&actor).expect("the actor has asked")
    }

    fn forget(&mut self, actor: char) {
        self.requests.remove(&actor);
        self.requests.values_mut().for_each(|request| _ = request.behind.remove(&actor));
    }

    fn enter(&mut self, actor: char, standing: Standing) {
        let request = &self.requests[&actor];
        let inside: Vec<_> = self.requests.values().filter(|it| it.standing != Standing::Waiting).collect();
        for other in &inside {
            let preparing = [standing, other.standing].contains(&Standing::Preparing);
            assert!(
                !preparing && !conflict(&request.ask, &other.ask),
                "{request:?} entered beside {other:?}"
            );
        }
        assert!(
            request.ask.limit().is_none_or(|limit| inside.len() < limit as usize),
            "{request:?} is one too many"
        );
        assert!(self.batching || request.behind.is_empty(), "{request:?} entered out of turn");
        self.request(actor).standing = standing;
    }
}
