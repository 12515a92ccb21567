//! The language of `scenes.txt`, whose first lines explain it.

use serde::de::{DeserializeOwned, IntoDeserializer, value};
use serde::{Deserialize, Serialize};

/// The one who is killed or stopped.
pub const VICTIM: char = 'V';
/// A process with fail points that is there to be caught half-way through a step.
pub const ACCOMPLICE: char = 'X';
/// Asks for the lock after the fault.
pub const LATECOMER: char = 'Z';

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    Opens,
    Closes,
    Asks,
    Polls,
    /// Polls as one who sleeps in between, and so is passed over if it falls silent.
    Naps,
    Cancels,
    Releases,
    Abandons,
    /// Reads the holder-died mark.
    Checks,
    /// Clears it.
    Mends,
    /// Finishes the set-up.
    Loads,
    /// Takes a setting: `patient`, `automatic`, `batching`, `strict`, `labelled`, or with fail points `eager`, `hasty` and `crowded`.
    Is,
    // The rest need fail points.
    /// Moves its clock on, past any timeout or patience.
    Ages,
    Patrols,
    Sweeps,
    Resumes,
    Dies,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Done,
    Enters,
    /// Enters with the set-up due.
    Prepares,
    Waits,
    /// Times out, or finds no room.
    Fails,
    Marked,
    Paused,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub actor: char,
    /// Whether its writes are fail points.
    pub armed: bool,
    pub verb: Verb,
    pub words: Vec<String>,
    /// Pauses before the write whose line of source has this text.
    pub until: Option<String>,
    pub expected: Outcome,
}

pub struct Scene {
    pub title: &'static str,
    pub steps: Vec<Step>,
}

fn keyword<T: DeserializeOwned>(word: &str) -> T {
    T::deserialize(IntoDeserializer::<value::Error>::into_deserializer(word.trim())).expect("a known word")
}

impl Step {
    pub fn parse(text: &str) -> Self {
        let (text, expected) = text.split_once("->").map_or((text, None), |(it, then)| (it, Some(then)));
        let (text, until) = text.split_once(" until ").map_or((text, None), |(it, at)| (it, Some(at)));
        let [actor, verb, words @ ..] = &text.split_whitespace().collect::<Vec<_>>()[..] else {
            panic!("{text:?} needs an actor and a verb")
        };
        Self {
            actor: actor.chars().next().expect("a letter"),
            armed: actor.ends_with('!'),
            verb: keyword(verb),
            words: words.iter().map(|&word| word.into()).collect(),
            until: until.map(|source| source.trim().into()),
            expected: expected.map_or(if until.is_some() { Outcome::Paused } else { Outcome::Done }, keyword),
        }
    }

    pub fn has(&self, word: &str) -> bool {
        self.words.iter().any(|it| it == word)
    }

    /// The session that it asks for.
    pub fn session(&self) -> Option<&str> {
        self.words.first().map(String::as_str).filter(|&word| word != "alone")
    }

    pub fn limit(&self) -> Option<u32> {
        self.words.iter().find_map(|word| word.strip_prefix("limit=")?.parse().ok())
    }
}

pub fn scenes() -> Vec<Scene> {
    let scene = |paragraph: &'static str| {
        let (title, script) = paragraph.split_once('\n').expect("a title, then steps");
        let steps = script.split([';', '\n']).filter(|step| !step.trim().is_empty());
        Scene { title, steps: steps.map(Step::parse).collect() }
    };
    let files = [include_str!("table_scenes.txt"), include_str!("scenes.txt")];
    files.iter().flat_map(|file| file.split("\n\n").skip(1)).map(scene).collect()
}
