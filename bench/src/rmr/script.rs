//! Schedules written out line by line, for worst cases that random ones all but never find.

use super::machine::{Event, Step, World};
use super::meter::Model;
use super::referee::Phase;

/// How many processes the scripts against gme need.
pub const CAST: usize = 4;
/// And how many passages each of them must be ready to make.
pub const PASSAGES: usize = 3;

/// How far a line of the script runs its process.
#[derive(Clone, Copy)]
enum Until {
    BitRaised,
    /// It has accessed the word of gme's lock that has this name.
    Touched(&'static str),
    Waiting,
    Entered,
    Left,
}

pub struct Script {
    /// Before the first line, all go through their doorways in lockstep.
    doorways_first: bool,
    processes: usize,
    /// The lines still to come, last first.
    lines: Vec<(usize, Until)>,
    /// The line being played, and how many changes its process had made when it began.
    playing: Option<(usize, Until, u64)>,
}

impl Script {
    /// He's schedule against the one-bit mutex (section 4.1.2).
    ///
    /// All pass the doorway together, so that none has to wait its turn. Then the processes raise their bits from
    /// the highest number down. Each makes the one above it give way, which wakes the highest, who starts again
    /// and has to give way in its turn. The lowest enters and leaves, and it all begins again without it. The
    /// highest process gives way n(n - 1) / 2 times in one passage.
    pub fn he(processes: usize) -> Self {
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
        Self { doorways_first: true, processes, lines, playing: None }
    }

    /// Sends one process down the dearest path through gme's queue, by having it lose every race on the way.
    /// Process 0 must be in one session, and all others in another.
    pub fn against_gme(model: Model, processes: usize) -> Self {
        use Until::{Entered, Left, Touched, Waiting};
        let [rival, victim, partner, lender] = [0, 1, 2, 3];
        let mut lines = Vec::new();
        match model {
            Model::Cc => {
                // In its first passage the victim's cache is empty. It waits, and relays the grant.
                lines.extend([(rival, Entered), (victim, Waiting), (partner, Waiting), (rival, Left)]);
                // Both record the change of session, and the partner spoils the victim's copy of the count.
                lines.extend([(victim, Touched("served")), (partner, Touched("served"))]);
                lines.extend([(victim, Touched("switches")); 2]);
                lines.extend([(partner, Entered), (victim, Entered)]);
            }
            Model::Dsm => {
                // The victim comes by two nodes that lie in another's seat.
                lines.extend([[(lender, Entered), (victim, Left), (lender, Left)]; 2].as_flattened());
                // It finds its predecessor passed, so it sets the head, admits the partner, and hopes in vain to
                // leave alone.
                lines.extend([(rival, Entered), (victim, Touched("tail")), (rival, Left)]);
                lines.extend([(partner, Waiting), (victim, Entered)]);
            }
        }
        // It waits at the gate, and then sees the last node with no successor.
        lines.extend([
            (partner, Touched("gate")),
            (victim, Waiting),
            (partner, Left),
            (victim, Touched("tail")),
        ]);
        // Before it can empty the queue, everybody else arrives, and it has to admit the first.
        lines.extend(std::iter::once(rival).chain(CAST..processes).map(|process| (process, Waiting)));
        lines.push((victim, Left));
        lines.reverse();
        Self { doorways_first: false, processes, lines, playing: None }
    }

    /// The next process to run, or `None` once the script is over.
    pub fn pick(&mut self, world: &World, last: Step) -> Option<usize> {
        if self.doorways_first {
            let mut in_turn = (1..=self.processes).map(|offset| (last.process + offset) % self.processes);
            let in_doorway =
                |process| matches!(world.referee.phase(process), Phase::Remainder | Phase::Doorway);
            if let Some(process) =
                in_turn.find(|&process| world.ready.contains(process) && in_doorway(process))
            {
                return Some(process);
            }
            self.doorways_first = false;
        }
        if let Some((process, until, changes)) = self.playing.take() {
            let reached = match until {
                Until::BitRaised => world.changes[process] > changes,
                Until::Touched(name) => world.touched == Some(name),
                Until::Entered => last.event == Event::Entered,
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
