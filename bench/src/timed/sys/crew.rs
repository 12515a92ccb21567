//! Forked workers. They cost the coordinator one descriptor in all, and none outlives it.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::prctl;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::wait;
use crate::timed::outcome::{Outcome, cannot_start};

/// How often a wait looks for dead workers. It takes a system call for each.
const ROLL_CALL: Duration = Duration::from_millis(200);

/// The file to which each worker appends its outcome, as one line of JSON.
pub struct Reporter(File);

impl Reporter {
    /// Ends the calling worker, with all its threads.
    pub fn exit<T: Serialize>(&self, result: Result<T>) -> ! {
        let succeeded = result.is_ok();
        let line = serde_json::to_string(&Outcome::of(result)).map(|json| json + "\n");
        let written = line.is_ok_and(|line| (&self.0).write_all(line.as_bytes()).is_ok());
        // SAFETY: always sound. It skips the destructors, which would clean up the coordinator's things.
        unsafe { libc::_exit(i32::from(!(succeeded && written))) }
    }

    fn read<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        (&self.0).rewind()?;
        let lines = io::read_to_string(&self.0)?;
        let parse = |line| serde_json::from_str::<Outcome<T>>(line).context("cannot read a worker's report");
        lines.lines().map(|line| parse(line)?.into_result()).collect()
    }
}

/// The workers of one run. Those that are left are killed on drop.
pub struct Crew {
    running: Vec<Pid>,
    killed: Vec<Pid>,
    reporter: Reporter,
    limit: Duration,
}

impl Crew {
    /// A crew with nobody in it.
    pub fn new() -> Result<Self> {
        let file = File::from(memfd_create("gme-bench-reports", MFdFlags::MFD_CLOEXEC)?);
        fcntl(&file, FcntlArg::F_SETFL(OFlag::O_APPEND))?;
        Ok(Self { running: Vec::new(), killed: Vec::new(), reporter: Reporter(file), limit: wait::HANG })
    }

    /// Waits this much longer before it calls something a hang.
    pub fn allow(&mut self, time: Duration) {
        self.limit += time;
    }

    /// Runs `work` in a new process.
    pub fn spawn<T: Serialize>(&mut self, work: impl FnOnce(&Reporter) -> Result<T>) -> Result<Pid> {
        wait::check_interrupt()?;
        ensure!(threads()? == 1, "the benchmark cannot fork from a process with several threads");
        let parent = getpid();
        // SAFETY: this process has one thread, so the child inherits no lock that another holds.
        match unsafe { fork() }.map_err(|error| cannot_start("a worker", error.into()))? {
            ForkResult::Parent { child } => {
                self.running.push(child);
                Ok(child)
            }
            ForkResult::Child => {
                let result = panic::catch_unwind(AssertUnwindSafe(|| {
                    prctl::set_pdeathsig(Signal::SIGKILL)?;
                    ensure!(getppid() == parent, "the coordinator has died");
                    work(&self.reporter)
                }));
                self.reporter.exit(result.unwrap_or_else(|_| Err(anyhow!("a worker panicked"))))
            }
        }
    }

    /// The workers that are not known to have ended.
    pub fn pids(&self) -> impl Iterator<Item = Pid> {
        self.running.iter().copied()
    }

    /// Sends a worker SIGKILL. It owes no report.
    pub fn kill(&mut self, pid: Pid) -> Result<()> {
        ensure!(self.running.contains(&pid), "worker {pid} has already ended");
        kill(pid, Signal::SIGKILL)?;
        self.running.retain(|&other| other != pid);
        self.killed.push(pid);
        Ok(())
    }

    /// Waits until `done`, or until a worker fails. `what` completes "waited for".
    pub fn until(&mut self, what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
        let mut called = Instant::now();
        wait::until(what, self.limit, || {
            if called.elapsed() > ROLL_CALL {
                self.reap()?;
                called = Instant::now();
            }
            done()
        })
    }

    /// Waits for all to exit, and gives their reports, in no particular order.
    pub fn finish<T: DeserializeOwned>(&mut self) -> Result<Vec<T>> {
        wait::until("the workers to exit", self.limit, || self.reap().map(|()| self.running.is_empty()))?;
        self.reporter.read()
    }

    fn reap(&mut self) -> Result<()> {
        for index in (0..self.running.len()).rev() {
            let status = waitpid(self.running[index], Some(WaitPidFlag::WNOHANG))?;
            if status == WaitStatus::StillAlive {
                continue;
            }
            self.running.swap_remove(index);
            if !matches!(status, WaitStatus::Exited(_, 0)) {
                // Reading moves the offset that the workers share, but they only append.
                self.reporter.read::<Value>()?;
                bail!("a worker ended without a report: {status:?}");
            }
        }
        Ok(())
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        for &pid in &self.running {
            let _ = kill(pid, Signal::SIGKILL);
        }
        for &pid in self.running.iter().chain(&self.killed) {
            let _ = waitpid(pid, None);
        }
    }
}

fn threads() -> Result<usize> {
    Ok(fs::read_dir("/proc/self/task").context("cannot read /proc")?.count())
}
