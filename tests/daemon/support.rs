//! What the daemon's tests share.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use gme_shm::Client;
use gme_shm::admin::{Capacity, Settings, Warden};
use gme_tests::{Daemon, Output, Process, SegmentName, lock_status, wait_for, wait_until};
use nix::sys::signal::Signal;
use tempfile::TempDir;

/// An unused segment name, and a configuration file for it.
pub struct Site {
    segment: SegmentName,
    directory: TempDir,
}

impl Site {
    pub fn new(config: &str) -> Self {
        let site = Self { segment: SegmentName::unique(), directory: TempDir::new().unwrap() };
        fs::write(site.config(), config).unwrap();
        site
    }

    pub fn name(&self) -> &str {
        self.segment.name()
    }

    pub fn path(&self) -> PathBuf {
        self.segment.path()
    }

    pub fn config(&self) -> PathBuf {
        self.directory.path().join("gmed.toml")
    }

    pub fn command(&self, flags: &[&str]) -> Command {
        let mut command = Daemon::command(self.name(), flags);
        command.arg("--config").arg(self.config());
        command
    }

    pub fn start(&self, flags: &[&str]) -> Daemon {
        self.start_with(&mut self.command(flags))
    }

    pub fn start_with(&self, command: &mut Command) -> Daemon {
        let daemon = Daemon::start_with(self.name(), command);
        daemon.wait_for_stderr("is ready");
        daemon
    }

    /// Runs a daemon that is to end by itself.
    pub fn run(&self, flags: &[&str]) -> Output {
        Process::run(&mut self.command(flags))
    }

    /// Rewrites the file and sends SIGHUP. The error is the daemon's complaint.
    pub fn reload(&self, daemon: &mut Daemon, config: &str) -> Result<(), String> {
        fs::write(self.config(), config).unwrap();
        let before = daemon.stderr().len();
        daemon.signal(Signal::SIGHUP);
        wait_for("the outcome of the reload", || {
            let news = daemon.stderr().split_off(before);
            let complaint =
                news.split_once("ERROR keeping the old settings: ").map(|(_, why)| why.to_owned());
            complaint.map(Err).or(news.contains("reloaded the settings").then_some(Ok(())))
        })
    }

    pub fn client(&self) -> Client {
        Client::inspect(self.name()).unwrap()
    }

    pub fn capacity(&self) -> Capacity {
        self.client().snapshot().capacity
    }

    pub fn batch(&self, lock: &str) -> Option<Duration> {
        lock_status(&self.client(), lock)?.batch
    }

    /// With no daemon running.
    pub fn settings<const N: usize>(&self, locks: [&str; N]) -> [Settings; N] {
        let mut heritage = Warden::adopt(self.name()).unwrap().heritage();
        locks.map(|lock| *heritage.settings(lock))
    }

    pub fn inode(&self) -> u64 {
        self.path().metadata().unwrap().ino()
    }

    pub fn mode_and_group(&self) -> (u32, u32) {
        let file = self.path().metadata().unwrap();
        (file.mode() & 0o7777, file.gid())
    }

    /// Waits until a daemon serves a segment that is not retired.
    pub fn wait_until_in_service(&self) {
        wait_until("a segment in service", || {
            let snapshot = Client::inspect(self.name()).map(|client| client.snapshot());
            snapshot.is_ok_and(|snapshot| snapshot.retired.is_none() && snapshot.daemon.is_some())
        });
    }
}

/// A group that this user may give a file to: if possible, not the one that a file gets anyway.
pub fn some_group() -> u32 {
    let own = nix::unistd::getegid();
    let other = nix::unistd::getgroups().unwrap().into_iter().find(|&group| group != own);
    if gme_tests::isolate::is_root() { 4242 } else { other.unwrap_or(own).as_raw() }
}

#[track_caller]
pub fn assert_failed(output: &Output, status: i32, words: &str) {
    assert!(output.status.code() == Some(status) && output.stderr.contains(words), "{output:?}");
}
