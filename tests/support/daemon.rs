//! The real `gmed`.

use std::ops::{Deref, DerefMut};
use std::process::Command;

use gme_shm::Client;

use crate::{Process, built, wait_until};

/// A running daemon. It is a [`Process`], whose standard error is the log.
#[derive(Debug)]
pub struct Daemon(Process);

impl Daemon {
    /// The command that [`Self::start`] runs, for a test that expects it to fail.
    pub fn command(segment: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(built::gmed());
        command.args(["--segment", segment]).args(arguments).env_remove("NOTIFY_SOCKET");
        command
    }

    /// Starts a daemon that creates or adopts `segment`, and waits until it serves it.
    #[track_caller]
    pub fn start(segment: &str, arguments: &[&str]) -> Self {
        Self::start_with(segment, &mut Self::command(segment, arguments))
    }

    /// [`Self::start`], for a command that ends in an `exec` of `gmed`.
    #[track_caller]
    pub fn start_with(segment: &str, command: &mut Command) -> Self {
        let mut process = Process::spawn(command);
        wait_until("gmed to serve its segment", || {
            assert_eq!(process.status(), None, "gmed ended");
            let daemon = Client::inspect(segment).ok().and_then(|client| client.snapshot().daemon);
            daemon.is_some_and(|daemon| daemon.own_pid == process.pid())
        });
        Self(process)
    }
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.0
    }
}

impl DerefMut for Daemon {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.0
    }
}
