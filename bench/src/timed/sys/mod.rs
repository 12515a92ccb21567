//! Processes, signals, clocks and shared memory.

mod board;
mod crew;
mod shared;
mod wait;

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::time::ClockId;
use nix::unistd::Pid;

pub use board::{Board, Phase};
pub use crew::{Crew, Reporter};
pub use shared::Shared;
pub use wait::{HANG, check_interrupt, prepare, sleep, until};

/// Has the kernel end `command` if this process dies.
pub fn end_with_us(command: &mut Command) {
    // SAFETY: the closure makes one system call and does not allocate.
    unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGTERM)?)) };
}

/// The monotonic clock in nanoseconds, which processes can compare.
pub fn now() -> u64 {
    Duration::from(ClockId::CLOCK_MONOTONIC.now().expect("Linux has this clock")).as_nanos() as u64
}

/// Measures the processor time, user and system, that some processes use.
pub struct CpuMeter {
    clocks: Vec<ClockId>,
    used: Duration,
    since: Instant,
}

impl CpuMeter {
    /// Starts now.
    pub fn start(pids: impl Iterator<Item = Pid>) -> Result<Self> {
        let clocks = pids.map(ClockId::pid_cpu_clock_id).collect::<Result<Vec<_>, _>>();
        let clocks = clocks.context("cannot find a process's CPU clock")?;
        Ok(Self { since: Instant::now(), used: Self::read(&clocks)?, clocks })
    }

    /// How much they have used since the start.
    pub fn time(&self) -> Result<Duration> {
        Ok(Self::read(&self.clocks)? - self.used)
    }

    /// How many cores they have kept busy since the start.
    pub fn cores(&self) -> Result<f64> {
        Ok(self.time()?.div_duration_f64(self.since.elapsed()))
    }

    fn read(clocks: &[ClockId]) -> Result<Duration> {
        clocks.iter().map(|clock| Ok(Duration::from(clock.now().context("cannot read a CPU clock")?))).sum()
    }
}
