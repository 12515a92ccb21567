//! One `gmectl run` of the demonstration, and what was seen of it.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use gme_shm::Client;
use gme_shm::status::{LockStatus, Party};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::{DEADLINE, LOCK, SESSIONS};

/// Says whether it was told of a death, then holds until its input ends, as it also does if the demo is killed.
const COMMAND: &str = r#"printf "${GME_HOLDER_DIED:-0}"; read -r _; exit 0"#;

/// What an actor is to do.
#[derive(Clone, Copy)]
pub struct Part {
    /// An index into [`SESSIONS`].
    pub session: usize,
    pub arrives: usize,
    pub holds: usize,
    pub is_killed: bool,
}

/// An actor in one tick. The later hide the earlier when ticks must share a column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seen {
    Absent,
    Waiting,
    Holding,
    Killed,
}

pub struct Actor {
    pub part: Part,
    pub pid: Option<u32>,
    pub history: Vec<Seen>,
    /// Whether its command got `GME_HOLDER_DIED`, once that has started.
    pub told: Option<bool>,
    process: Option<Child>,
}

impl Actor {
    pub fn new(part: Part) -> Self {
        Self { part, pid: None, history: Vec::new(), told: None, process: None }
    }

    pub fn has_ended(&self) -> bool {
        self.pid.is_some() && self.process.is_none()
    }

    /// Arrives or leaves, if it is time.
    pub fn act(&mut self, client: &Client, tick: usize) -> anyhow::Result<()> {
        let held = self.history.iter().filter(|&&seen| seen == Seen::Holding).count();
        if tick == self.part.arrives {
            self.arrive(client)?;
        } else if held >= self.part.holds && self.told.is_some() {
            self.leave()?;
        }
        Ok(())
    }

    /// Returns once it has its place, so that the order of arrival is the script's.
    fn arrive(&mut self, client: &Client) -> anyhow::Result<()> {
        let mut command = Command::new(std::env::current_exe().context("cannot find this program's file")?);
        command.args(["--segment", client.segment(), "run", "--session", SESSIONS[self.part.session], LOCK]);
        command.args(["/bin/sh", "-c", COMMAND]).stdin(Stdio::piped()).stdout(Stdio::piped());
        // On a terminal a run would say whom it waits for, in the middle of the picture.
        command.stderr(Stdio::piped());
        let process = self.process.insert(command.process_group(0).spawn().context("cannot start a run")?);
        let (pid, started) = (process.id(), Instant::now());
        self.pid = Some(pid);
        let is_listed = |lock: &LockStatus| find(&lock.holders, pid).or(find(&lock.waiters, pid)).is_some();
        while !client.snapshot_of(LOCK)?.locks.iter().any(is_listed) {
            check_running(process)?;
            ensure!(started.elapsed() < DEADLINE, "pid {pid} did not queue");
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    fn leave(&mut self) -> anyhow::Result<()> {
        if self.part.is_killed {
            self.kill();
        } else if let Some(mut process) = self.process.take() {
            // This closes its input first.
            let status = process.wait()?;
            ensure!(status.success(), "pid {} failed ({status})", process.id());
        }
        Ok(())
    }

    /// Kills the run and its command together, so that nobody is left to release the lock.
    fn kill(&mut self) {
        if let Some(mut process) = self.process.take()
            && matches!(process.try_wait(), Ok(None))
        {
            let _ = killpg(Pid::from_raw(process.id() as i32), Signal::SIGKILL);
            let _ = process.wait();
        }
    }

    /// Adds a tick to its history.
    pub fn observe(&mut self, status: Option<&LockStatus>) -> anyhow::Result<()> {
        let Some(process) = &mut self.process else {
            let just_killed = self.part.is_killed && self.history.last() == Some(&Seen::Holding);
            self.history.push(if just_killed { Seen::Killed } else { Seen::Absent });
            return Ok(());
        };
        check_running(process)?;
        let holding = status.and_then(|status| find(&status.holders, process.id()));
        self.history.push(if holding.is_some() { Seen::Holding } else { Seen::Waiting });
        if self.told.is_none()
            && holding.is_some_and(|party| party.child.is_some())
            && let Some(output) = &mut process.stdout
        {
            let mut answer = [0];
            output.read_exact(&mut answer).context("a run's command did not start")?;
            self.told = Some(answer == *b"1");
        }
        Ok(())
    }
}

impl Drop for Actor {
    fn drop(&mut self) {
        self.kill();
    }
}

fn check_running(process: &mut Child) -> anyhow::Result<()> {
    let Some(status) = process.try_wait()? else { return Ok(()) };
    // Its command may have outlived it, and would keep the pipe open.
    process.stdin = None;
    let complaint = process.stderr.take().map(io::read_to_string).transpose()?.unwrap_or_default();
    bail!("{}", format!("pid {} ended early ({status}) {complaint}", process.id()).trim_end())
}

fn find(parties: &[Party], pid: u32) -> Option<&Party> {
    parties.iter().find(|party| party.process.own_pid == pid)
}
