//! When to look at the segment: at once after a change, a few more times soon after, and then not at all.

use std::time::{Duration, Instant};

/// The pauses between the patrols that follow a change. The kernel reports a client's end a moment before it drops
/// that client's record lock, and the dying process can be preempted in between. Should it take longer than all of
/// these, the waiters' own patrols find it.
const RECHECKS: [Duration; 5] = [
    Duration::from_micros(150),
    Duration::from_micros(600),
    Duration::from_millis(2),
    Duration::from_millis(15),
    Duration::from_millis(80),
];
/// A release makes no event, so a retired segment is polled until it has drained.
const DRAIN_POLL: Duration = Duration::from_millis(50);
/// Between attempts to make a segment that could not be made.
const RETRY: Duration = Duration::from_millis(500);
/// One sweep serves all the clients that end within this time.
const SWEEP_DELAY: Duration = Duration::from_millis(50);
/// After each job comes a rest of so many times its cost. However fast clients come and go, patrols then take at most
/// a quarter of a processor, and sweeps a fiftieth.
const PATROL_REST: u32 = 3;
const SWEEP_REST: u32 = 49;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Job {
    /// Remove the dead who hold up others. Cheap and urgent.
    Patrol,
    /// Reclaim what the other dead left, and look for deadlocks. Dear, and it can wait.
    Sweep,
}

#[derive(Debug, Default)]
struct Turn {
    wanted: Option<Instant>,
    rested: Option<Instant>,
}

impl Turn {
    fn want(&mut self, time: Instant) {
        self.wanted = Some(self.wanted.map_or(time, |earlier| earlier.min(time)));
    }

    fn due(&self) -> Option<Instant> {
        self.wanted.and(self.wanted.max(self.rested))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Rounds {
    patrol: Turn,
    sweep: Turn,
    rechecks_done: usize,
}

impl Rounds {
    pub fn changed(&mut self, now: Instant) {
        self.patrol.want(now);
        self.rechecks_done = 0;
    }

    /// A client has connected, and will soon have its seats.
    pub fn opened(&mut self, now: Instant) {
        self.sweep.want(now + SWEEP_DELAY);
    }

    pub fn draining(&mut self, now: Instant) {
        self.patrol.want(now + DRAIN_POLL);
    }

    pub fn stuck(&mut self, now: Instant) {
        self.patrol.rested = Some(now + RETRY);
    }

    /// The next job and its time; `None` when the daemon can sleep until something changes.
    pub fn next(&self) -> Option<(Job, Instant)> {
        let turns = [(Job::Patrol, self.patrol.due()), (Job::Sweep, self.sweep.due())];
        turns.into_iter().filter_map(|(job, due)| Some((job, due?))).min_by_key(|&(_, due)| due)
    }

    /// `cost` is the processor time that the job took.
    pub fn done(&mut self, job: Job, now: Instant, cost: Duration) {
        match job {
            Job::Patrol => {
                let wanted = RECHECKS.get(self.rechecks_done).map(|&pause| now + pause);
                self.patrol = Turn { wanted, rested: Some(now + cost * PATROL_REST) };
                self.rechecks_done = RECHECKS.len().min(self.rechecks_done + 1);
                // Also when no client has ended: the patrol may have taken a long wait's call for the daemon.
                self.sweep.want(now + SWEEP_DELAY);
            }
            Job::Sweep => self.sweep = Turn { wanted: None, rested: Some(now + cost * SWEEP_REST) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_followed_by_a_few_patrols_a_last_sweep_and_silence() {
        let (mut rounds, start, mut jobs) = (Rounds::default(), Instant::now(), Vec::new());
        assert_eq!(rounds.next(), None);
        rounds.changed(start);
        assert_eq!(rounds.next(), Some((Job::Patrol, start)));
        while let Some((job, time)) = rounds.next() {
            assert!(time - start < Duration::from_millis(200), "{jobs:?}");
            rounds.done(job, time, Duration::from_micros(10));
            jobs.push(job);
        }
        assert_eq!(jobs.iter().filter(|&&job| job == Job::Patrol).count(), 1 + RECHECKS.len());
        assert_eq!(jobs.last(), Some(&Job::Sweep));
    }

    #[test]
    fn endless_changes_neither_fill_the_processor_nor_starve_the_sweep() {
        let (mut rounds, start, cost) = (Rounds::default(), Instant::now(), Duration::from_millis(5));
        let (mut now, mut spent) = (start, [Duration::ZERO; 2]);
        while now - start < Duration::from_secs(10) {
            rounds.changed(now);
            let (job, time) = rounds.next().unwrap();
            now = now.max(time) + cost;
            rounds.done(job, now, cost);
            spent[job as usize] += cost;
        }
        let [patrols, sweeps] = spent.map(|time| time.as_millis());
        assert!((2300..=2510).contains(&patrols) && (180..=205).contains(&sweeps), "{spent:?}");
    }
}
