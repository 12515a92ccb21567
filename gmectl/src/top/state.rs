//! What `top` knows, and what the keys do to it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::keys::Key;
use super::timeline::Timeline;
use crate::status::report::{Lock, Report};

pub struct State {
    pub report: Report,
    /// Why the last look failed. `report` is then an earlier one.
    pub error: Option<String>,
    pub interval: Duration,
    pub paused: bool,
    /// How many rows of the chosen lock's queue are scrolled away, and how many fit. Drawing corrects both.
    pub scroll: usize,
    pub page: usize,
    timelines: HashMap<String, Timeline>,
    looked: Instant,
    all: bool,
    /// By name, so that the choice stays as other locks come and go. Until there is one, the busiest lock is shown.
    chosen: Option<String>,
}

impl State {
    pub fn new(report: Report, interval: Duration, all: bool) -> Self {
        let start = |lock: &Lock| (lock.name.clone(), Timeline::new(lock.counters.passages));
        let timelines = report.locks.iter().map(start).collect();
        let looked = Instant::now();
        let mut state = Self {
            report,
            error: None,
            interval,
            paused: false,
            scroll: 0,
            page: 1,
            timelines,
            looked,
            all,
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
        let mut before = std::mem::take(&mut self.timelines);
        for lock in &self.report.locks {
            let mut timeline = before.remove(&lock.name).unwrap_or_else(|| Timeline::new(0));
            timeline.record(lock, elapsed);
            self.timelines.insert(lock.name.clone(), timeline);
        }
    }

    /// The locks to show, by name, and the position of the chosen one.
    pub fn locks(&self) -> (Vec<(&Lock, &Timeline)>, usize) {
        let locks = self.report.locks.iter().filter_map(|lock| Some((lock, self.timelines.get(&lock.name)?)));
        let shown: Vec<_> =
            locks.filter(|(lock, past)| self.all || !lock.is_idle() || !past.is_blank()).collect();
        let load = |&position: &usize| (shown[position].0.waiters.len(), shown[position].0.holders.len());
        let position = match &self.chosen {
            Some(name) => {
                shown.partition_point(|(lock, _)| lock.name < *name).min(shown.len().saturating_sub(1))
            }
            None => (0..shown.len()).rev().max_by_key(load).unwrap_or(0),
        };
        (shown, position)
    }

    pub fn press(&mut self, key: Key) {
        match key {
            Key::Up => self.choose(-1),
            Key::Down => self.choose(1),
            Key::PageUp => self.scroll = self.scroll.saturating_sub(self.page),
            Key::PageDown => self.scroll += self.page,
            Key::ToggleIdle => self.all = !self.all,
            Key::TogglePause => self.paused = !self.paused,
            Key::Quit | Key::Suspend => {}
        }
    }

    fn choose(&mut self, step: isize) {
        let (locks, position) = self.locks();
        if let Some((lock, _)) = locks.get(position.saturating_add_signed(step)) {
            (self.chosen, self.scroll) = (Some(lock.name.clone()), 0);
        }
    }
}
