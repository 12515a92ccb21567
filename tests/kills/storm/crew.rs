//! The workers of one round. Half run the library that ships, and half have a fail point as well.

use std::cell::Cell;
use std::fmt;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fastrand::Rng;
use gme_tests::{Fork, wait_until};
use nix::sys::signal::{Signal, raise};
use nix::sys::wait::WaitStatus;

use super::WORKERS;
use super::referee::{Doing, Referee};
use crate::fail_point::Machine;
use crate::{fallible, shipped};

/// What the storm has done so far.
#[derive(Default)]
pub struct Toll {
    /// By what the worker was [`Doing`].
    killed: [u64; 6],
    at_fail_points: u64,
    pub stops: u64,
    pub restarts: u64,
    pub rounds: u64,
}

impl Toll {
    /// One that had not yet connected does not count.
    pub fn kills(&self) -> u64 {
        self.killed[Doing::Opening as usize..].iter().sum()
    }
}

impl fmt::Display for Toll {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { killed: [_, opening, asking, holding, leaving, closing], .. } = self;
        let Self { at_fail_points, stops, restarts, rounds, .. } = self;
        writeln!(
            formatter,
            "{} kills in {rounds} rounds, {at_fail_points} of them at fail points",
            self.kills()
        )?;
        writeln!(
            formatter,
            "{opening} opening, {asking} asking, {holding} holding, {leaving} leaving, {closing} closing"
        )?;
        write!(formatter, "{stops} stops, {restarts} restarts of gmed")
    }
}

pub struct Crew<'a> {
    segment: &'a str,
    referee: &'static Referee,
    rng: Rng,
    workers: [Option<Fork>; WORKERS],
}

impl<'a> Crew<'a> {
    pub fn new(segment: &'a str, referee: &'static Referee, rng: Rng) -> Self {
        referee.calm.store(false, SeqCst);
        Self { segment, referee, rng, workers: Default::default() }
    }

    /// Reaps the dead, and starts others in their place.
    pub fn tend(&mut self, toll: &mut Toll) {
        for number in 0..WORKERS {
            self.reap(number, toll);
            if self.workers[number].is_none() {
                self.workers[number] = Some(self.start(number));
            }
        }
    }

    fn start(&mut self, number: usize) -> Fork {
        let (segment, referee, mut rng) = (self.segment, self.referee, self.rng.fork());
        Fork::spawn(|| {
            // Noted before anything else, or a kill could end the worker while it panics and hide the failure.
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                referee.failed.store(true, SeqCst);
                report(panic);
            }));
            if number.is_multiple_of(2) {
                return shipped::worker::Worker { referee, number, rng }.run(segment);
            }
            let (writes, stops) = (Cell::new(rng.u32(2..2000)), rng.u8(..4) == 0);
            let machine = Machine::install(move |_| {
                if writes.replace(writes.get().wrapping_sub(1)) == 0 && !referee.calm.load(SeqCst) {
                    referee.slots[number].doomed.fetch_or(!stops, SeqCst);
                    let _ = raise(if stops { Signal::SIGSTOP } else { Signal::SIGKILL });
                }
            });
            machine.eager.set(rng.bool());
            machine.hasty.set(rng.bool());
            fallible::worker::Worker { referee, number, rng }.run(segment);
        })
    }

    fn reap(&mut self, number: usize, toll: &mut Toll) {
        if self.referee.failed.load(SeqCst) {
            // Gives it the time to say why.
            std::thread::sleep(Duration::from_secs(1));
            panic!("a worker failed");
        }
        match self.workers[number].as_mut().map(Fork::poll) {
            None | Some(WaitStatus::StillAlive) => {}
            Some(WaitStatus::Stopped(..)) => toll.stops += 1,
            Some(WaitStatus::Exited(_, 0)) => _ = self.bury(number),
            Some(WaitStatus::Signaled(_, Signal::SIGKILL, _)) => {
                toll.killed[self.bury(number)] += 1;
                toll.at_fail_points += 1;
            }
            Some(other) => panic!("worker {number} failed: {other:?}"),
        }
    }

    fn bury(&mut self, number: usize) -> usize {
        self.workers[number] = None;
        self.referee.clear(number)
    }

    pub fn signal(&self, number: usize, signal: Signal) {
        self.workers[number].iter().for_each(|worker| worker.signal(signal));
    }

    /// Kills a worker wherever it is, once it has connected.
    pub fn kill(&mut self, number: usize, toll: &mut Toll) {
        let slot = &self.referee.slots[number];
        let Some(worker) = self.workers[number].as_mut() else { return };
        if slot.doing.load(SeqCst) != Doing::Starting as u64 && !slot.doomed.swap(true, SeqCst) {
            let status = worker.kill();
            assert!(
                matches!(status, WaitStatus::Signaled(_, Signal::SIGKILL, _)),
                "worker {number}: {status:?}"
            );
            toll.killed[self.bury(number)] += 1;
        }
    }

    /// Lets every worker finish. One that does not has hung.
    pub fn finish(mut self, toll: &mut Toll) {
        self.referee.calm.store(true, SeqCst);
        wait_until("every worker to finish", || {
            for number in 0..WORKERS {
                self.reap(number, toll);
                self.signal(number, Signal::SIGCONT);
            }
            self.workers.iter().all(Option::is_none)
        });
    }
}
