//! What `top` knows, and what the keys do to it.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::keys::Key::{self, Character, Function};
use super::listing::{Entry, Listing};
use super::timeline::Timeline;
use crate::status::report::{Lock, Report};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Watching,
    /// The keys go to the filter.
    Filtering,
    Help,
    Done,
}

/// The part of a list that is on the screen.
#[derive(Clone, Copy, Default)]
pub struct Window {
    first: usize,
    height: usize,
}

impl Window {
    /// Takes a new height, and moves as little as it must to stay within the list and to show `keep`.
    pub fn settle(&mut self, height: usize, length: usize, keep: Option<usize>) -> Range<usize> {
        self.height = height.max(1);
        if let Some(keep) = keep {
            self.first = self.first.clamp((keep + 1).saturating_sub(self.height), keep);
        }
        self.first = self.first.min(length.saturating_sub(self.height));
        self.first..length.min(self.first + self.height)
    }
}

pub struct State {
    pub report: Report,
    /// Why the last look failed. `report` is then an earlier one.
    pub error: Option<String>,
    pub interval: Duration,
    pub paused: bool,
    pub mode: Mode,
    pub listing: Listing,
    /// Those of the list of locks and of the chosen lock's queue. Drawing settles them.
    pub windows: [Window; 2],
    timelines: HashMap<String, Timeline>,
    looked: Instant,
    /// By name, so that the choice stays as other locks come and go. Until there is one, the busiest lock is shown.
    chosen: Option<String>,
}

impl State {
    pub fn new(report: Report, interval: Duration, listing: Listing) -> Self {
        let start = |lock: &Lock| (lock.name.clone(), Timeline::new(lock.counters.passages));
        let timelines = report.locks.iter().chain(&report.pools).map(start).collect();
        let mut state = Self {
            report,
            error: None,
            interval,
            paused: false,
            mode: Mode::Watching,
            listing,
            windows: Default::default(),
            timelines,
            looked: Instant::now(),
            chosen: None,
        };
        state.record();
        state
    }

    pub fn update(&mut self, report: gme_shm::Result<Report>) {
        self.error = report.as_ref().err().map(ToString::to_string);
        if let Ok(report) = report {
            self.report = report;
            self.record();
        }
    }

    fn record(&mut self) {
        let elapsed = std::mem::replace(&mut self.looked, Instant::now()).elapsed();
        // A pool that comes into view has counted all that its members ever did.
        let since = |lock: &Lock| if lock.pool.is_some() { lock.counters.passages } else { 0 };
        let mut before = std::mem::take(&mut self.timelines);
        for lock in self.report.locks.iter().chain(&self.report.pools) {
            let mut timeline = before.remove(&lock.name).unwrap_or_else(|| Timeline::new(since(lock)));
            timeline.record(lock, elapsed);
            self.timelines.insert(lock.name.clone(), timeline);
        }
    }

    /// The locks to show, and the position of the chosen one.
    pub fn locks(&self) -> (Vec<Entry<'_>>, usize) {
        let entries = self
            .report
            .entries(self.listing.all)
            .into_iter()
            .filter_map(|lock| Some((lock, self.timelines.get(&lock.name)?)));
        let shown = self.listing.arrange(entries);
        let load = |&position: &usize| (shown[position].0.waiters.len(), shown[position].0.holders.len());
        let chosen = shown.iter().position(|(lock, _)| Some(&lock.name) == self.chosen.as_ref());
        let position = chosen.or_else(|| (0..shown.len()).rev().max_by_key(load)).unwrap_or(0);
        (shown, position)
    }

    pub fn press(&mut self, key: Key) {
        let [list, queue] = self.windows;
        match (self.mode, key) {
            (Mode::Done, _) | (_, Key::Interrupt | Function(10)) => self.mode = Mode::Done,
            (Mode::Help, _) | (Mode::Filtering, Key::Enter) => self.mode = Mode::Watching,
            (Mode::Filtering, Character(character)) => self.listing.filter.push(character),
            (Mode::Filtering, Key::Backspace) => drop(self.listing.filter.pop()),
            (_, Key::Escape) => (self.mode, self.listing.filter) = (Mode::Watching, String::new()),
            (_, Character('q' | 'Q')) => self.mode = Mode::Done,
            (_, Character('?' | 'h') | Function(1)) => self.mode = Mode::Help,
            (_, Character('/' | '\\') | Function(3 | 4)) => self.mode = Mode::Filtering,
            (_, Character('s' | '>' | '.') | Function(6)) => self.reorder(|listing| listing.shift_sort(1)),
            (_, Character('<' | ',')) => self.reorder(|listing| listing.shift_sort(-1)),
            (_, Character('r' | 'I')) => self.reorder(|listing| listing.reversed ^= true),
            (_, Character('a')) => self.listing.all ^= true,
            (_, Character(' ')) => self.paused ^= true,
            (_, Key::Up | Character('k')) => self.choose(-1),
            (_, Key::Down | Character('j')) => self.choose(1),
            (_, Key::Left) => self.choose(-(list.height as isize)),
            (_, Key::Right) => self.choose(list.height as isize),
            (_, Key::Home | Character('g')) => self.choose(isize::MIN),
            (_, Key::End | Character('G')) => self.choose(isize::MAX),
            (_, Key::PageUp) => self.windows[1].first = queue.first.saturating_sub(queue.height),
            (_, Key::PageDown) => self.windows[1].first += queue.height,
            _ => {}
        }
    }

    /// Whoever sorts wants to see what comes first.
    fn reorder(&mut self, change: fn(&mut Listing)) {
        change(&mut self.listing);
        self.choose(isize::MIN);
    }

    fn choose(&mut self, step: isize) {
        let (locks, position) = self.locks();
        let entry = locks.get(position.saturating_add_signed(step)).or(locks.last());
        self.chosen = entry.map(|(lock, _)| lock.name.clone());
        self.windows[1].first = 0;
    }
}
