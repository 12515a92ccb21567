//! He's schedule against the one-bit mutex (section 4.1.2), which random schedules all but never find.
//!
//! All pass the doorway together, so that none has to wait its turn. Then the processes raise their bits from
//! the highest number down. Each makes the one above it give way, which wakes the highest, who starts again
//! and has to give way in its turn. The lowest enters and leaves, and it all begins again without it. The highest
//! process gives way n(n - 1) / 2 times in one passage.

use super::machine::{Event, World};
use super::referee::Phase;
use super::schedule::Step;

/// How far a line of the script runs its process.
#[derive(Clone, Copy)]
enum Until {
    BitRaised,
    Waiting,
    Left,
}

pub struct Script {
    processes: usize,
    doorways_done: bool,
    /// The lines still to come, last first.
    lines: Vec<(usize, Until)>,
    /// The line being played, and how many changes its process had made when it began.
    playing: Option<(usize, Until, u64)>,
}

impl Script {
    pub fn new(processes: usize) -> Self {
        let highest = processes - 1;
        let mut lines = Vec::new();
        for lowest in 0..highest {
            for next in (lowest..highest).rev() {
                lines.push((next, Until::BitRaised));
                lines.extend((next + 1 < highest).then_some((next + 1, Until::Waiting)));
                lines.push((highest, Until::Waiting));
            }
            lines.push((lowest, Until::Left));
        }
        lines.reverse();
        Self { processes, doorways_done: false, lines, playing: None }
    }

    /// The next process to run, or `None` once the script is over.
    pub fn pick(&mut self, world: &World, last: Step) -> Option<usize> {
        if !self.doorways_done {
            let mut in_turn = (1..=self.processes).map(|offset| (last.process + offset) % self.processes);
            let in_doorway =
                |process| matches!(world.referee.phase(process), Phase::Remainder | Phase::Doorway);
            if let Some(process) =
                in_turn.find(|&process| world.ready.contains(process) && in_doorway(process))
            {
                return Some(process);
            }
            self.doorways_done = true;
        }
        if let Some((process, until, changes)) = self.playing.take() {
            let reached = match until {
                Until::BitRaised => world.changes[process] > changes,
                Until::Waiting => last.event == Event::Pause,
                Until::Left => last.event == Event::Left,
            };
            if !reached && world.ready.contains(process) {
                self.playing = Some((process, until, changes));
                return Some(process);
            }
        }
        let (process, until) =
            std::iter::from_fn(|| self.lines.pop()).find(|line| world.ready.contains(line.0))?;
        self.playing = Some((process, until, world.changes[process]));
        Some(process)
    }
}
