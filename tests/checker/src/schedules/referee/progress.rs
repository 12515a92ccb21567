//! Nobody waits without a reason, or for longer than it asked.

use gme_sim::sim;

use super::{Batching, Nanos, Passage, Referee, Service, Stage, conflict};
use crate::schedules::{MILLISECOND, SECOND};

/// Time for several patrols by the largest crowd here.
const RECOVERY: Nanos = 2 * SECOND;
/// How long a try may wait for a repair that another process is holding up.
const TRY_GRACE: Nanos = 25 * MILLISECOND;

impl Passage {
    fn is_patient(&self) -> bool {
        self.ask.patience > 0 && self.placed == Nanos::MAX && !self.passed_over
    }
}

impl Referee {
    /// Only sleep that the thread asked for counts: the scheduler may hold it up for any time besides.
    pub fn slept(&mut self, thread: usize, span: Nanos) {
        let Some(passage) = self.passages[thread].as_mut().filter(|it| !it.converting) else { return };
        ensure!(passage.stage == Stage::Asking, "release: t{thread} waited for another");
        passage.slept += span;
        let allowed = passage.ask.timeout.map_or(Nanos::MAX, |it| if it == 0 { TRY_GRACE } else { it });
        ensure!(passage.slept <= allowed, "timeout: t{thread} slept past its deadline");
        ensure!(
            !passage.is_patient() || passage.slept <= passage.ask.patience,
            "patience: t{thread} did not queue in time"
        );
    }

    pub fn timed_out(&mut self, thread: usize) {
        let Passage { ask, began, .. } = *self.passage(thread);
        ensure!(ask.timeout.is_some_and(|it| began + it <= self.now), "timeout: t{thread} gave up early");
        if self.now < self.stopped_until {
            self.coverage.note("timeout beside a stopped client");
        }
    }

    /// Every thread is asleep. Unless one is stopped or the lock is owed a patrol, no timer may be needed.
    pub fn at_rest(&mut self) {
        let stopped = self.now <= self.stopped_until + 1;
        for thread in 0..self.passages.len() {
            let Some(waiter) = self.passages[thread].filter(|it| it.stage == Stage::Asking) else { continue };
            let stalled = !stopped && !waiter.is_patient() && !self.has_reason(&waiter);
            let since = stalled.then(|| waiter.stalled_since.unwrap_or(self.now));
            let excused = since.is_none_or(|since| self.needs_patrols && self.now - since < RECOVERY);
            ensure!(excused, "progress: t{thread} waits, and has nobody to wait for");
            if stalled && waiter.stalled_since.is_none() {
                self.coverage.note("stall ended by a patrol");
            }
            self.passage(thread).stalled_since = since;
        }
        if let Some(Err(problem)) = (!stopped && !self.needs_patrols).then(|| sim::audit(&self.auditor)) {
            ensure!(false, "leaks: {problem}");
        }
    }

    fn has_reason(&mut self, waiter: &Passage) -> bool {
        let (lock, session) = (waiter.handle.lock, waiter.ask.session);
        let holders: Vec<_> = self.at(lock, Stage::Inside).copied().collect();
        let waiters: Vec<_> = self.at(lock, Stage::Asking).filter(|it| !it.is_patient()).copied().collect();
        if holders.is_empty() || matches!(self.service, Service::Retired(_) | Service::Drained) {
            return false;
        }
        if conflict(holders[0].ask.session, session) {
            return true;
        }
        if holders.iter().any(|it| waiter.ask.host == Some(it.handle.client) && it.entered < waiter.began) {
            return false;
        }
        let group = || waiters.iter().filter(|it| it.ask.session == session);
        let may_be_ahead = |other: &&Passage| other.began < waiter.placed;
        let setup_due = self.histories[lock].may_need_setup(session) && group().any(|it| it.ask.setup);
        if setup_due || holders.iter().any(|it| it.preparing) {
            return true;
        }
        if group()
            .filter(may_be_ahead)
            .any(|it| it.ask.limit.is_some_and(|limit| holders.len() >= limit as usize))
        {
            self.coverage.note("waiter held back by its cap");
            return true;
        }
        let behind_another = waiters.iter().filter(may_be_ahead).any(|it| it.ask.session != session);
        match self.batching {
            Batching::Never => behind_another,
            Batching::Sometimes(_) => group().count() < waiters.len(),
            Batching::Always(window) => {
                let spared =
                    group().count() < waiters.len() && waiters.iter().any(|it| it.began + window <= self.now);
                if spared {
                    self.coverage.note("batch spared an overdue request");
                }
                spared
            }
        }
    }
}
