//! A scratch segment, made by the real daemon.

use std::ffi::CStr;
use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::PathBuf;
use std::process::{self, Child, Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::library::Client;
use super::outcome::cannot_start;
use super::programs::Programs;
use super::sys;

/// The lock that is timed, where there is only one.
pub const LOCK: &CStr = c"bench";

/// The daemon's default.
pub const USUAL_LOCKS: usize = 1024;

/// Seats beyond the handles that a run asks for. Small runs thus get about the daemon's default.
const SPARE_SEATS: usize = 4096;

/// A segment that is removed, with its daemon, on drop.
pub struct Segment<'a> {
    programs: &'a Programs,
    name: String,
    daemon: Option<Child>,
}

impl<'a> Segment<'a> {
    /// Starts a daemon on a new segment with room for `handles`.
    pub fn create(programs: &'a Programs, handles: usize) -> Result<Self> {
        Self::with_locks(programs, handles, USUAL_LOCKS)
    }

    /// The same, with room for `locks`.
    pub fn with_locks(programs: &'a Programs, handles: usize, locks: usize) -> Result<Self> {
        let name = format!("bench-{}-{:08x}", process::id(), fastrand::u32(..));
        let log = tempfile::tempfile().context("cannot make the daemon's log")?;
        let mut gmed = Command::new(&programs.gmed);
        gmed.args(["--segment", &name, "--locks", &locks.to_string()]);
        gmed.args(["--seats", &(handles + SPARE_SEATS).to_string()]);
        gmed.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log.try_clone()?);
        sys::end_with_us(&mut gmed);
        let daemon = gmed.spawn().map_err(|error| cannot_start("gmed", error))?;

        let mut segment = Self { programs, name, daemon: Some(daemon) };
        sys::until("gmed to make the segment", sys::HANG, || {
            segment.check_daemon().with_context(|| last_words(&log))?;
            Ok(segment.path().exists())
        })?;
        Ok(segment)
    }

    /// The name that clients connect to.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Attaches the calling process.
    pub fn connect(&self) -> Result<Client> {
        self.programs.api.connect(&self.name)
    }

    fn path(&self) -> PathBuf {
        format!("/dev/shm/gme.{}", self.name).into()
    }

    /// The daemon, unless it was stopped.
    pub fn daemon(&self) -> Option<Pid> {
        self.daemon.as_ref().map(|child| Pid::from_raw(child.id().cast_signed()))
    }

    /// Fails if the daemon has ended without being asked to.
    pub fn check_daemon(&mut self) -> Result<()> {
        if let Some(status) = self.daemon.as_mut().map(Child::try_wait).transpose()?.flatten() {
            self.daemon = None;
            bail!("gmed ended ({status})");
        }
        Ok(())
    }

    /// Leaves the clients to themselves.
    pub fn stop_daemon(&mut self) -> Result<()> {
        let (Some(pid), Some(daemon)) = (self.daemon(), &mut self.daemon) else { return Ok(()) };
        kill(pid, Signal::SIGTERM)?;
        sys::until("gmed to stop", sys::HANG, || Ok(daemon.try_wait()?.is_some()))?;
        self.daemon = None;
        Ok(())
    }

    /// A `gmectl` command on this segment.
    pub fn gmectl(&self) -> Command {
        let mut command = Command::new(&self.programs.gmectl);
        command.env("GME_SEGMENT", &self.name);
        command
    }

    /// What `gmectl status --json` prints.
    pub fn status(&self) -> Result<Vec<u8>> {
        let output = self.gmectl().args(["status", LOCK.to_str()?, "--json"]).output();
        let output = output.map_err(|error| cannot_start("gmectl", error))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "gmectl status failed ({}): {}", output.status, complaint.trim());
        Ok(output.stdout)
    }

    /// How many requests wait for the lock.
    pub fn waiters(&self) -> Result<usize> {
        let status: Value = serde_json::from_slice(&self.status()?).context("cannot read gmectl's status")?;
        Ok(status["locks"][0]["waiters"].as_array().map_or(0, Vec::len))
    }
}

impl Drop for Segment<'_> {
    fn drop(&mut self) {
        // The daemon goes first, since it would put back a file that vanished.
        if let (Err(_), Some(daemon)) = (self.stop_daemon(), &mut self.daemon) {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
        let _ = fs::remove_file(self.path());
    }
}

fn last_words(mut log: &File) -> String {
    let text = log.rewind().and_then(|()| io::read_to_string(log)).unwrap_or_default();
    format!("cannot make a scratch segment: {}", text.trim())
}
