//! A holder with a long queue of exclusive waiters behind it, and what can be timed on that.
//!
//! | Phase | The holder | Each waiter |
//! |---|---|---|
//! | at first | holds | waits |
//! | `WARM` | leaves | passes and queues again, over and over |
//! | `STOP` | | makes its last passage |
//! | `HOLD` | holds again | |
//! | each later one | | waits until the board's deadline, in vain |

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use crate::timed::library::Client;
use crate::timed::outcome::{CannotRun, cannot_start};
use crate::timed::rig::Rig;
use crate::timed::segment::{LOCK, Segment};
use crate::timed::stats::Spread;
use crate::timed::sys::{self, Board, CpuMeter, Crew, Phase, Reporter, Shared};
use crate::timed::worker::Handle;
use crate::timed::workload::Request;

const HOLD: Phase = Phase::STOP.next();
const STACK: usize = 128 << 10;
/// How many more handles are opened, to time that.
const OPENS: usize = 200;

/// The crowd. Its measurements come in the order of the methods here; any may be left out but `passage`
/// before `timeout`.
pub struct Crowd<'a> {
    // Dropped before the segment.
    crew: Crew,
    segment: Segment<'a>,
    board: Shared<Board>,
    waiters: usize,
    gathering: Duration,
}

impl<'a> Crowd<'a> {
    /// Queues `waiters` threads, spread over `processes`.
    pub fn gather(rig: &'a Rig, waiters: usize, processes: usize, daemon: bool) -> Result<Self> {
        let mut segment = Segment::create(rig.programs()?, 1 + waiters + OPENS)?;
        if !daemon {
            segment.stop_daemon()?;
        }
        let (board, mut crew) = (Shared::<Board>::new()?, Crew::new()?);
        crew.spawn(|_| hold(&segment.connect()?, &board))?;
        crew.until("the holder to enter", || Ok(board.arrivals() == 1))?;

        let start = Instant::now();
        for first in 0..processes {
            let numbers = (first..waiters).step_by(processes).map(|index| index as u64 + 2);
            crew.spawn(|reporter| host(&segment.connect()?, &board, numbers, reporter))?;
        }
        crew.until("the waiters to start", || Ok(board.arrivals() == 1 + waiters))?;
        let gathering = start.elapsed();
        crew.until("the waiters to queue", || Ok(segment.waiters()? == waiters))?;
        Ok(Self { crew, segment, board, waiters, gathering })
    }

    /// The cores that the holder, the waiters and the daemon keep busy over `window`.
    pub fn cpu(&self, window: Duration) -> Result<f64> {
        let meter = CpuMeter::start(self.crew.pids().chain(self.segment.daemon()))?;
        sys::sleep(window)?;
        meter.cores()
    }

    /// Nanoseconds of `gmectl status --json`, from spawn to exit, for each row.
    pub fn status_row(&self) -> Result<f64> {
        let time = |_| {
            let start = Instant::now();
            self.segment.status().map(|_| start.elapsed().as_nanos() as f64)
        };
        Ok(Spread::of((0..3).map(time).collect::<Result<Vec<_>>>()?).median / (1 + self.waiters) as f64)
    }

    /// Nanoseconds for a newcomer to open one more handle on the lock.
    pub fn open(&self) -> Result<f64> {
        let mut newcomer = Crew::new()?;
        newcomer.spawn(|_| {
            let client = self.segment.connect()?;
            let start = Instant::now();
            let _handles = (0..OPENS).map(|_| client.open(LOCK)).collect::<Result<Vec<_>>>()?;
            Ok(start.elapsed().as_nanos() as f64 / OPENS as f64)
        })?;
        Ok(newcomer.finish()?[0])
    }

    /// Nanoseconds per passage while the queue keeps its length: over `window`, and at least one lap.
    pub fn passage(&mut self, window: Duration) -> Result<f64> {
        let Self { crew, board, .. } = self;
        let (lap, passages) = (self.waiters as u64, || board.witness.exclusive_passages());
        board.advance(Phase::WARM);
        crew.until("the first lap of the queue", || Ok(passages() > lap))?;
        let (before, start) = (passages(), Instant::now());
        sys::sleep(window)?;
        crew.until("another lap of the queue", || Ok(passages() >= before + lap))?;
        let time = start.elapsed().as_nanos() as f64 / (passages() - before) as f64;
        self.step(Phase::STOP, self.waiters, "the last passages")?;
        Ok(time)
    }

    /// Nanoseconds from a deadline that all waiters have in common until the last has given up, for each.
    pub fn timeout(&mut self) -> Result<f64> {
        self.step(HOLD, 1, "the holder to enter again")?;
        // All must be queued before the deadline. If they were not, the attempt is void and the next gets longer.
        let mut notice = self.gathering + Duration::from_millis(100);
        while notice < sys::HANG / 2 {
            let deadline = sys::now() + notice.as_nanos() as u64;
            let all_gone = self.board.arrivals() + self.waiters;
            self.board.deadline.store(deadline, Relaxed);
            self.board.advance(self.board.phase().next());
            let mut queued = false;
            self.crew.until("the waiters to queue again", || {
                queued = self.segment.waiters()? == self.waiters;
                Ok(queued || sys::now() >= deadline)
            })?;
            let in_time = queued && sys::now() < deadline;
            self.crew.until("the waiters to time out", || Ok(self.board.arrivals() == all_gone))?;
            if in_time {
                return Ok((self.board.latest.load(Relaxed) - deadline) as f64 / self.waiters as f64);
            }
            notice *= 2;
        }
        bail!(CannotRun("the waiters were too slow to queue before a common deadline".into()))
    }

    /// Lets everyone out, and checks exclusion.
    pub fn disperse(mut self) -> Result<()> {
        self.board.advance(Phase::DONE);
        self.crew.finish::<()>()?;
        self.segment.check_daemon()?;
        self.board.witness.verdict()
    }

    fn step(&mut self, phase: Phase, arrivals: usize, what: &str) -> Result<()> {
        let expected = self.board.arrivals() + arrivals;
        self.board.advance(phase);
        self.crew.until(what, || Ok(self.board.arrivals() == expected))
    }
}

fn hold(client: &Client, board: &Board) -> Result<()> {
    let (mut lock, request, mut tally) = (client.open(LOCK)?, Request::exclusive(1), 0);
    for until in [Phase::WARM, Phase::DONE] {
        lock.enter(&request)?;
        board.witness.watch(&request, &mut tally, || {
            board.arrive();
            board.wait_for(until);
        });
        lock.leave()?;
        board.wait_for(HOLD);
    }
    board.witness.hand_in(tally);
    Ok(())
}

/// Runs a waiter for each of `numbers`, each in a thread. The first to fail ends the process.
fn host(
    client: &Client,
    board: &Board,
    numbers: impl Iterator<Item = u64>,
    reporter: &Reporter,
) -> Result<()> {
    thread::scope(|scope| {
        for number in numbers {
            let waiter =
                move || wait(client, board, number).unwrap_or_else(|error| reporter.exit::<()>(Err(error)));
            if let Err(error) = thread::Builder::new().stack_size(STACK).spawn_scoped(scope, waiter) {
                reporter.exit::<()>(Err(cannot_start("a thread", error)));
            }
        }
    });
    Ok(())
}

fn wait(client: &Client, board: &Board, number: u64) -> Result<()> {
    let (mut lock, request, mut tally) = (client.open(LOCK)?, Request::exclusive(number), 0);
    board.arrive();
    while board.phase() < Phase::STOP {
        lock.enter(&request)?;
        board.witness.watch(&request, &mut tally, || {});
        lock.leave()?;
    }
    board.witness.hand_in(tally);
    board.arrive();

    let mut phase = board.wait_for(HOLD.next());
    while phase != Phase::DONE {
        let deadline = board.deadline.load(Relaxed);
        let entered =
            lock.enter_within(&request, Duration::from_nanos(deadline.saturating_sub(sys::now())))?;
        let now = sys::now();
        ensure!(!entered, "exclusion was broken: a waiter entered beside the holder");
        ensure!(now >= deadline, "a waiter timed out {} ns early", deadline - now);
        board.latest.fetch_max(now, Relaxed);
        board.arrive();
        phase = board.wait_for(phase.next());
    }
    Ok(())
}
