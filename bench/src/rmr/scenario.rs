//! One run: processes that make passages through one lock, under one schedule.

use std::cell::RefCell;

use anyhow::{Context, Result, bail, ensure};
use corosensei::CoroutineResult;
use corosensei::stack::DefaultStack;
use fastrand::Rng;

use super::machine::{EXCLUSIVE, Event, Machine, Process, Step};
use super::meter::Bill;
use super::referee::{Findings, Phase};
use super::schedule::{Schedule, Scheduler};
use super::subject::Subject;
use crate::algorithms::{Kind, Lock, Memory};

const STACK_BYTES: usize = 256 << 10;

thread_local! {
    /// Mapping a stack takes longer than a short run does.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Which sessions the processes ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mix {
    /// Each its own.
    Distinct,
    /// Any of this many, afresh for each passage.
    AnyOf(u64),
    /// Process 0 against all the rest, as in Danek's lower bound.
    Loner,
    /// Any of this many, or none. Only for a lock that takes exclusive requests.
    WithExclusive(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub processes: usize,
    /// For each process.
    pub passages: usize,
    pub schedule: Schedule,
    pub mix: Mix,
    pub seed: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub bill: Bill,
    pub findings: Findings,
    pub steps: u64,
}

impl Scenario {
    /// Fails if the lock lets two sessions in, or hangs.
    pub fn run(&self, subject: &Subject) -> Result<Outcome> {
        self.try_run(subject).with_context(|| format!("{} failed in {self:?}", subject.name))
    }

    fn try_run(&self, subject: &Subject) -> Result<Outcome> {
        let mix = if subject.kind == Kind::Mutex { Mix::Distinct } else { self.mix };
        let sessions = subject.max_sessions.min(match mix {
            Mix::Distinct => self.processes as u64,
            Mix::AnyOf(sessions) | Mix::WithExclusive(sessions) => sessions,
            Mix::Loner => 2,
        });
        let mut rng = Rng::with_seed(self.seed);
        let machine = Machine::new(self.processes);
        let mut processes = Vec::new();
        for (process, mut lock) in subject.install(&machine, sessions)?.into_iter().enumerate() {
            let session = |_| match mix {
                Mix::Distinct => process as u64 % sessions + 1,
                Mix::WithExclusive(_) if rng.u64(..=sessions) == 0 => EXCLUSIVE + process as u64,
                Mix::AnyOf(_) | Mix::WithExclusive(_) => rng.u64(1..=sessions),
                Mix::Loner => 1 + u64::from(process == 0),
            };
            let plan: Vec<u64> = (0..self.passages).map(session).collect();
            let stack =
                SPARE_STACKS.with_borrow_mut(Vec::pop).map_or_else(|| DefaultStack::new(STACK_BYTES), Ok)?;
            processes.push(machine.spawn(process, stack, move |machine| work(machine, &mut *lock, &plan)));
        }
        let steps =
            self.drive(&machine, &mut processes, Scheduler::new(self.schedule, self.processes, rng))?;
        SPARE_STACKS.with_borrow_mut(|spare| spare.extend(processes.into_iter().map(Process::into_stack)));
        let world = machine.world();
        Ok(Outcome { bill: world.meter.bill, findings: world.referee.findings.clone(), steps })
    }

    /// The steps for which the schedule has its way. An adversary can keep some locks busy forever, so after
    /// these the passages under way are hurried to their end. The script ends by itself.
    fn allowance(&self) -> u64 {
        let (n, passages) = (self.processes as u64, self.passages as u64);
        let script = if self.schedule == Schedule::He { 2 * n * n * n } else { 0 };
        script + n * passages * (200 + 24 * n)
    }

    /// Runs every process to its end, and returns how many steps that took.
    fn drive(&self, machine: &Machine, processes: &mut [Process], mut scheduler: Scheduler) -> Result<u64> {
        let allowance = self.allowance();
        let limit = allowance * (100 + self.processes as u64);
        let mut last = Step { process: self.processes - 1, was: Phase::Remainder, event: Event::Left };
        // When each process last ran, and how that ended.
        let mut stopped = vec![(0, Event::Left); self.processes];
        for step in 1..limit {
            let mut world = machine.world();
            if let Some((first, second)) = world.referee.findings.collision {
                bail!("processes {first} and {second} were inside together in different sessions");
            }
            if world.ready.is_empty() {
                if processes.iter().all(Process::done) {
                    return Ok(step);
                }
                // A spin that counts its rounds may yet give up by itself.
                let stuck = world.stuck;
                world.wake(stuck);
                ensure!(!world.ready.is_empty(), "deadlock");
            }
            if step == allowance {
                (world.closing, scheduler.schedule) = (true, Schedule::Drain);
            }
            let mut process = scheduler.pick(&world, last);
            if let (since, Event::Delay) = stopped[process] {
                let overdue = |&other: &usize| matches!(stopped[other], (at, Event::Access) if at < since);
                process = world.ready.iter().find(overdue).unwrap_or(process);
            }
            let was = world.referee.phase(process);
            world.touched = None;
            drop(world);
            let event = match processes[process].resume(()) {
                CoroutineResult::Yield(event) => event,
                CoroutineResult::Return(()) => {
                    machine.world().ready.remove(process);
                    Event::Left
                }
            };
            last = Step { process, was, event };
            stopped[process] = (step, event);
        }
        bail!("deadlock or livelock: no end after {limit} steps")
    }
}

/// The life of a process: one passage for each session in `plan`.
fn work(machine: &Machine, lock: &mut dyn Lock<Machine>, plan: &[u64]) {
    let me = machine.me();
    for &session in plan {
        machine.world().referee.wants(me, session);
        lock.enter(machine, session);
        machine.world().entered(me);
        machine.suspend(Event::Entered);
        machine.world().leaving(me);
        lock.leave(machine);
        machine.world().left(me);
        machine.suspend(Event::Left);
        if machine.world().closing {
            break;
        }
    }
}
