//! Who takes the next step.

use fastrand::Rng;

use super::machine::{Event, Step, World};
use super::meter::Model;
use super::referee::Phase;
use super::script::Script;
use super::set::Set;

/// A way of choosing among the processes that are ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schedule {
    /// Any process, at every step.
    Random,
    /// One step each, in turn, so that every doorway overlaps every other.
    Lockstep,
    /// Stretches of random length, while some processes stall for many passages of the rest.
    Bursts,
    /// Waiters go first, so that they see every change, and holders last, so that everybody waits.
    Crowd,
    /// Holders stay until nobody else can move, and then all leave at once.
    Stampede,
    /// The last process runs only when another has just reached this phase, or when nobody else can.
    Starve(Phase),
    /// He's quadratic schedule; see [`Script::he`].
    He,
    /// The worst case of gme in this model; see [`Script::against_gme`].
    AgainstGme(Model),
    /// Holders first, and everyone until it waits: the quickest way to end a run.
    Drain,
}

pub struct Scheduler {
    pub schedule: Schedule,
    processes: usize,
    rng: Rng,
    /// Steps left in the present burst, and until `stalled` is drawn again.
    burst: usize,
    stall: usize,
    stalled: Set,
    /// The holders that a stampede has let go.
    released: Set,
    script: Option<Script>,
}

impl Scheduler {
    pub fn new(schedule: Schedule, processes: usize, rng: Rng) -> Self {
        let script = match schedule {
            Schedule::He => Some(Script::he(processes)),
            Schedule::AgainstGme(model) => Some(Script::against_gme(model, processes)),
            _ => None,
        };
        let (stalled, released) = Default::default();
        Self { schedule, processes, rng, burst: 0, stall: 0, stalled, released, script }
    }

    /// Picks one of `world.ready`, which is not empty.
    pub fn pick(&mut self, world: &World, last: Step) -> usize {
        let ready = world.ready;
        let in_full_flow = last.event == Event::Access && ready.contains(last.process);
        match self.schedule {
            Schedule::Random => self.any(&[ready]),
            Schedule::Lockstep => ready.next_from(last.process + 1).expect("somebody is ready"),
            Schedule::Bursts => self.burst(ready, last.process),
            Schedule::Crowd if in_full_flow && world.waiters.contains(last.process) => last.process,
            Schedule::Crowd => self.any(&[ready & world.waiters, ready - world.inside, ready]),
            Schedule::Stampede => {
                self.released = self.released & world.inside;
                if (ready - (world.inside - self.released)).is_empty() {
                    self.released = world.inside;
                }
                self.any(&[ready - (world.inside - self.released)])
            }
            Schedule::Starve(phase) => {
                let victim = self.processes - 1;
                let cue = last.was != phase && world.referee.phase(last.process) == phase;
                let its_turn =
                    if last.process == victim { in_full_flow } else { cue && ready.contains(victim) };
                if its_turn { victim } else { self.any(&[ready - Set::only(victim), ready]) }
            }
            Schedule::He | Schedule::AgainstGme(_) => {
                let scripted = self.script.as_mut().and_then(|script| script.pick(world, last));
                scripted.unwrap_or_else(|| self.any(&[ready]))
            }
            Schedule::Drain if in_full_flow => last.process,
            Schedule::Drain => self.any(&[ready & world.inside, ready - world.waiters, ready]),
        }
    }

    /// A random member of the first of `choices` that has one.
    fn any(&mut self, choices: &[Set]) -> usize {
        let start = self.rng.usize(..self.processes);
        choices.iter().find_map(|set| set.next_from(start)).expect("somebody is ready")
    }

    fn burst(&mut self, ready: Set, last: usize) -> usize {
        if self.stall == 0 {
            self.stall = self.length(1024 * self.processes);
            self.stalled = (0..self.processes).filter(|_| self.rng.u8(..3) == 0).collect();
        }
        self.stall -= 1;
        if self.burst > 0 && (ready - self.stalled).contains(last) {
            self.burst -= 1;
            return last;
        }
        self.burst = self.length(16 * self.processes) - 1;
        self.any(&[ready - self.stalled, ready])
    }

    /// From 1 to `most`, with every order of magnitude equally likely.
    fn length(&mut self, most: usize) -> usize {
        let limit = 1 << self.rng.u32(..=most.ilog2());
        self.rng.usize(1..=limit)
    }
}
