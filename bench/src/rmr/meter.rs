//! Prices each access in both models of Maor and Taubenfeld (section 2.3), and recognises a futile spin.
//!
//! | Model | An access costs one remote reference if |
//! |---|---|
//! | cache-coherent | it changes the word, or the process has no copy of it since another last changed it |
//! | distributed shared memory | the word is not in the process's own memory |
//!
//! A *round* is what a process does between two pauses. A round that repeats the one before, and whose words
//! nobody else has changed meanwhile, would repeat forever. The process is then *stuck*, and need not be run
//! until one of those words changes. If such a round costs anything, a schedule could make the passage cost
//! any amount, so the passage is marked unbounded in that model.

use serde::Serialize;

use super::set::Set;
use crate::algorithms::{Part, Place};

/// A way of deciding which accesses are remote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// Cache-coherent.
    Cc,
    /// Distributed shared memory.
    Dsm,
}

impl Model {
    /// Both models.
    pub const ALL: [Self; 2] = [Self::Cc, Self::Dsm];
}

/// The remote references of some passages, in one model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub passages: u64,
    pub total: u64,
    pub max: u64,
    pub unbounded: bool,
}

/// A tally for each part and model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bill([[Tally; 2]; 2]);

impl Bill {
    pub fn of(&self, part: Part, model: Model) -> Tally {
        self.0[part as usize][model as usize]
    }

    pub fn add(&mut self, other: &Self) {
        for (sum, tally) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            sum.passages += tally.passages;
            sum.total += tally.total;
            sum.max = sum.max.max(tally.max);
            sum.unbounded |= tally.unbounded;
        }
    }
}

struct Word {
    place: Place,
    /// The processes with a valid copy.
    cached: Set,
    /// The processes that have been stuck on it since it last changed.
    watchers: Set,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Access {
    word: u32,
    changed: bool,
}

/// One process's present passage.
#[derive(Default)]
struct Passage {
    bill: Bill,
    round: Vec<Access>,
    last_round: Vec<Access>,
    /// This round met a word of which the process had no valid copy.
    missed: bool,
}

pub struct Meter {
    words: Vec<Word>,
    passages: Vec<Passage>,
    /// Every finished passage.
    pub bill: Bill,
}

impl Meter {
    pub fn new(processes: usize) -> Self {
        let passages = (0..processes).map(|_| Passage::default()).collect();
        Self { words: Vec::new(), passages, bill: Bill::default() }
    }

    /// Adds a word, of which nobody has a copy, and returns its number.
    pub fn add_word(&mut self, place: Place) -> usize {
        self.words.push(Word { place, cached: Set::default(), watchers: Set::default() });
        self.words.len() - 1
    }

    /// Charges `process` for an access, and returns those who may be stuck no longer.
    pub fn access(&mut self, process: usize, word: usize, changed: bool) -> Set {
        let passage = &mut self.passages[process];
        passage.round.push(Access { word: word as u32, changed });
        let word = &mut self.words[word];
        let missed = !word.cached.contains(process);
        passage.missed |= missed;
        let [cc, dsm] = &mut passage.bill.0[word.place.part as usize];
        cc.total += u64::from(changed || missed);
        dsm.total += u64::from(word.place.home != Some(process));
        if changed {
            word.cached = Set::only(process);
            std::mem::take(&mut word.watchers)
        } else {
            word.cached.insert(process);
            Set::default()
        }
    }

    /// Ends a round of `process`, and says whether it is stuck.
    pub fn end_round(&mut self, process: usize) -> bool {
        let passage = &mut self.passages[process];
        if passage.round.is_empty() {
            return false;
        }
        let stuck = !passage.missed
            && passage.round == passage.last_round
            && passage.round.iter().all(|access| self.words[access.word as usize].cached.contains(process));
        if stuck {
            for access in &passage.round {
                let word = &mut self.words[access.word as usize];
                word.watchers.insert(process);
                let [cc, dsm] = &mut passage.bill.0[word.place.part as usize];
                cc.unbounded |= access.changed;
                dsm.unbounded |= word.place.home != Some(process);
            }
        }
        std::mem::swap(&mut passage.round, &mut passage.last_round);
        passage.round.clear();
        passage.missed = false;
        stuck
    }

    /// Moves the cost of the passage that `process` has finished to the bill.
    pub fn end_passage(&mut self, process: usize) {
        let passage = &mut self.passages[process];
        let mut bill = std::mem::take(&mut passage.bill);
        for tally in bill.0.as_flattened_mut() {
            (tally.passages, tally.max) = (1, tally.total);
        }
        self.bill.add(&bill);
        passage.round.clear();
        passage.last_round.clear();
    }
}
