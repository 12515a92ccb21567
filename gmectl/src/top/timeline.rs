//! One lock's recent past: a character for each look.

use std::collections::VecDeque;
use std::time::Duration;

use crate::status::report::Lock;

pub const FREE: char = '.';
pub const EXCLUSIVE: char = '#';
/// For the sessions that find every letter and digit taken.
const OTHER: char = '+';
const LENGTH: usize = 240;

pub struct Timeline {
    /// Newest first.
    marks: VecDeque<char>,
    /// The sessions that have a mark in `marks`.
    pub legend: Vec<(char, String)>,
    passages: u64,
    /// Passages a second, between the last two looks.
    pub rate: f64,
}

impl Timeline {
    /// For a lock that had counted so many `passages` at the look before.
    pub fn new(passages: u64) -> Self {
        Self { marks: VecDeque::new(), legend: Vec::new(), passages, rate: 0.0 }
    }

    pub fn record(&mut self, lock: &Lock, elapsed: Duration) {
        let passed = lock.counters.passages.saturating_sub(self.passages);
        self.passages = lock.counters.passages;
        self.rate = passed as f64 / elapsed.as_secs_f64().max(1e-3);
        // A hold that fell between two looks shows in the counter, and the lock remembers its session.
        let session = if lock.holders.is_empty() { &lock.last_session } else { &lock.session };
        let mark = match session {
            _ if lock.holders.is_empty() && passed == 0 => FREE,
            None => EXCLUSIVE,
            Some(name) => self.letter(name),
        };
        self.marks.push_front(mark);
        self.marks.truncate(LENGTH);
        self.legend.retain(|(letter, _)| self.marks.contains(letter));
    }

    /// The first of the name's own letters that no other session has, if there is one.
    fn letter(&mut self, session: &str) -> char {
        if let Some(&(letter, _)) = self.legend.iter().find(|(_, name)| name == session) {
            return letter;
        }
        let own = session.chars().filter(char::is_ascii_alphanumeric);
        let mut letters = own.chain('a'..='z').chain('A'..='Z').chain('0'..='9');
        let vacant = letters.find(|&letter| self.legend.iter().all(|&(taken, _)| taken != letter));
        self.legend.extend(vacant.map(|letter| (letter, session.into())));
        vacant.unwrap_or(OTHER)
    }

    /// The last `width` marks, oldest first, with blanks for the time before the first.
    pub fn last(&self, width: usize) -> impl Iterator<Item = char> {
        (0..width).rev().map(|age| self.marks.get(age).copied().unwrap_or(' '))
    }

    pub fn is_blank(&self) -> bool {
        self.marks.iter().all(|&mark| mark == FREE)
    }
}
