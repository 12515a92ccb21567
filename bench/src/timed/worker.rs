//! The loop that is timed. It is compiled once for each lock, so that each is called as a C program would call
//! it: through one pointer, with no wrapper in between.

use std::time::Instant;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::sys::{Board, Phase};
use super::witness::Witness;
use super::workload::{Mix, Request, Workload};

/// Requests are drawn beforehand, and repeat after this many.
const SCRIPT: usize = 4096;

/// An empty histogram of waits in nanoseconds, exact to 1%.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(1 << 42, 2).expect("the bounds are valid")
}

/// One lock, made by the coordinator before it forks. Dropping it removes whatever it made.
pub trait Arena {
    /// Gives worker `me` its handle. It is called in that worker.
    fn open(&self, me: usize) -> Result<Box<dyn Handle + '_>>;

    /// Fails if something that the lock relies on has broken during the run.
    fn check(&mut self) -> Result<()> {
        Ok(())
    }
}

/// One worker's side of a lock.
pub trait Handle {
    /// Waits until `request` is granted.
    fn enter(&mut self, request: &Request) -> Result<()>;

    /// Ends the passage.
    fn leave(&mut self) -> Result<()>;

    /// Runs `worker` on this handle. Each lock gets its own copy, in which the two calls above are inlined.
    fn work(&mut self, worker: &Worker) -> Result<Report> {
        worker.run(self)
    }
}

/// What one process saw.
#[derive(Serialize, Deserialize)]
pub struct Report {
    /// The passages that it began during [`Phase::COUNT`].
    pub passages: u64,
    /// Its histogram of waits, as pairs of nanoseconds and count.
    pub waits: Vec<(u64, u64)>,
}

/// One process's part in a run.
pub struct Worker<'a> {
    board: &'a Board,
    witness: &'a Witness,
    workload: Workload,
    requests: Vec<Request>,
    me: usize,
    time_waits: bool,
}

/// How far a worker has come. It is passed by value, so that the loop can keep it in registers.
#[derive(Clone, Copy, Default)]
struct Progress {
    passages: usize,
    tally: u64,
}

impl<'a> Worker<'a> {
    /// Process `me` of `workload`.
    pub fn new(board: &'a Board, workload: Workload, me: usize, time_waits: bool) -> Self {
        Self { board, witness: &board.witness, workload, requests: workload.requests(me), me, time_waits }
    }

    /// Follows the board from start to end. It arrives three times: ready, running and finished.
    pub fn run<H: Handle + ?Sized>(&self, lock: &mut H) -> Result<Report> {
        let mut rng = fastrand::Rng::with_seed(self.me as u64);
        let (in_turn, count) = (self.workload.sessions == Mix::Alternating, self.requests.len());
        let script =
            std::array::from_fn(|at| &self.requests[if in_turn { at % count } else { rng.usize(..count) }]);
        let mut waits = histogram();
        self.board.arrive();
        self.board.wait_for(Phase::WARM);
        self.board.arrive();

        let warm = match self.time_waits {
            true => self.time(lock, &script, &mut waits)?,
            false => self.repeat(lock, &script, Phase::WARM, Progress::default())?,
        };
        let mut end = warm;
        if self.board.phase() == Phase::COUNT {
            self.board.note_counting();
            self.pass(lock, &script, &mut end, || {})?;
            end = self.repeat(lock, &script, Phase::COUNT, end)?;
        }

        // Closing and exiting must not disturb those who still wait.
        self.board.arrive();
        self.board.wait_for(Phase::DONE);
        self.witness.hand_in(end.tally);
        let waits =
            waits.iter_recorded().map(|bin| (bin.value_iterated_to(), bin.count_at_value())).collect();
        Ok(Report { passages: (end.passages - warm.passages) as u64, waits })
    }

    /// Makes passages until the count begins, and times each wait. The clock runs during the warm-up too, so
    /// that a process that starves from the start has its whole wait recorded.
    fn time<H: Handle + ?Sized>(
        &self,
        lock: &mut H,
        script: &[&Request; SCRIPT],
        waits: &mut Histogram<u64>,
    ) -> Result<Progress> {
        let mut progress = Progress::default();
        loop {
            let asked = Instant::now();
            let mut entered = asked;
            self.pass(lock, script, &mut progress, || entered = Instant::now())?;
            let phase = self.board.phase();
            if phase >= Phase::TIME {
                waits.saturating_record((entered - asked).as_nanos() as u64);
            }
            if phase >= Phase::COUNT {
                return Ok(progress);
            }
        }
    }

    /// Makes passages for as long as `phase` lasts.
    #[inline(never)]
    fn repeat<H: Handle + ?Sized>(
        &self,
        lock: &mut H,
        script: &[&Request; SCRIPT],
        phase: Phase,
        mut progress: Progress,
    ) -> Result<Progress> {
        while self.board.phase() == phase {
            self.pass(lock, script, &mut progress, || {})?;
        }
        Ok(progress)
    }

    #[inline(always)]
    fn pass<H: Handle + ?Sized>(
        &self,
        lock: &mut H,
        script: &[&Request; SCRIPT],
        progress: &mut Progress,
        on_entry: impl FnOnce(),
    ) -> Result<()> {
        let request = script[progress.passages % SCRIPT];
        lock.enter(request)?;
        on_entry();
        self.witness.watch(request, &mut progress.tally, || self.workload.section.perform());
        lock.leave()?;
        self.workload.think.perform();
        progress.passages += 1;
        Ok(())
    }
}
