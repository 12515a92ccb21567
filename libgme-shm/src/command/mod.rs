//! Running a command under a hold: what `gmectl run` is made of.
//!
//! The hold lasts exactly as long as the command. It outlives this process, should that be killed, and does not pass
//! to a process that the command leaves behind. All of this is for a program with one thread.
//!
//! ```no_run
//! use gme_shm::command::{Job, Signals};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut lock = gme_shm::Client::connect()?.open_raw("backup")?;
//! lock.acquire(gme_shm::Request::exclusive())?;
//! let ended = Job::new(["sync"]).run(&lock, &Signals::block())?;
//! if ended.status.code().is_some() { lock.release()? } else { lock.abandon()? }
//! # Ok(())
//! # }
//! ```

#[allow(unsafe_code)]
mod child;
mod nesting;

use std::ffi::{CString, OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitStatus;

pub use nesting::{Holder, may_be_nested};

use crate::RawLock;
pub use crate::command::child::{Interruption, Signals};
use crate::command::child::{Program, Witness};
use crate::segment::file::NameClaim;

/// Whether a daemon has claimed this segment's name, with or without a file. If so, a retired segment will have a
/// successor, and a run can wait for it.
pub fn daemon_has_name(segment: &str) -> bool {
    NameClaim::new(segment).is_ok_and(|mark| mark.is_held_by_another())
}

/// A command, to be run with this process's descriptors, directory and environment.
#[derive(Clone, Debug)]
#[must_use]
pub struct Job {
    arguments: Vec<OsString>,
    variables: Vec<(&'static str, Option<String>)>,
    label: Option<String>,
    passes_descriptor: bool,
}

/// How a [`Job`] ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ended {
    /// Its exit code, or the signal that killed it.
    pub status: ExitStatus,
    /// The last signal that asked this process to end meanwhile. The command got it too.
    pub interruption: Option<Interruption>,
}

impl Job {
    /// A program, which is looked up in `PATH`, and its arguments.
    pub fn new(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let arguments = arguments.into_iter().map(Into::into).collect();
        Self { arguments, variables: Vec::new(), label: None, passes_descriptor: true }
    }

    /// A line for `$SHELL -c`, or `/bin/sh -c` if that is not set.
    pub fn shell(line: &OsStr) -> Self {
        let shell = std::env::var_os("SHELL").filter(|it| !it.is_empty()).unwrap_or_else(|| "/bin/sh".into());
        Self { label: Some(line.to_string_lossy().into()), ..Self::new([&shell, OsStr::new("-c"), line]) }
    }

    /// Sets a variable in the command's environment, or with `None` removes it.
    pub fn variable(mut self, name: &'static str, value: Option<&str>) -> Self {
        self.variables.retain(|&(other, _)| other != name);
        self.variables.push((name, value.map(str::to_owned)));
        self
    }

    /// Whether the command gets a read-only descriptor of the segment, as it does by default. That keeps the hold
    /// when both this process and its helper process, `gme-keeper`, are killed.
    pub fn pass_descriptor(self, passes_descriptor: bool) -> Self {
        Self { passes_descriptor, ..self }
    }

    /// The program that will be started.
    pub fn program(&self) -> &OsStr {
        self.arguments.first().map_or(OsStr::new(""), OsString::as_os_str)
    }

    /// The command as `status` shows it.
    pub fn label(&self) -> String {
        self.label.clone().unwrap_or_else(|| self.arguments.join(OsStr::new(" ")).to_string_lossy().into())
    }

    /// Runs the command to its end under `lock`, which must be held and stays so. The command starts with the signal
    /// mask and the ignored signals that this process started with, and gets the signals that are sent to it.
    ///
    /// An error means that the command did not start.
    pub fn run(&self, lock: &RawLock, signals: &Signals) -> io::Result<Ended> {
        if !lock.is_held() {
            return Err(io::Error::other(crate::Error::NotHeld));
        }
        let (at, seat) = (lock.handle.at(), lock.handle.place().seat());
        let probe = at.probe.as_ref().filter(|_| self.passes_descriptor);
        let program = Program {
            arguments: self
                .arguments
                .iter()
                .map(|it| CString::new(it.as_bytes()))
                .collect::<Result<_, _>>()?,
            environment: self.clone().variable(nesting::VARIABLE, Some(&nesting::chain(at))).environment()?,
            witness: probe.map(|probe| Witness::new(probe, at.id)).transpose()?.flatten(),
            announce: &seat.child,
        };
        seat.command.write(&self.label());
        let result = child::run(&program, signals);
        seat.child.store(0);
        result.map(|(status, interruption)| Ended { status, interruption })
    }

    fn environment(self) -> Result<Vec<CString>, std::ffi::NulError> {
        let inherited = std::env::vars_os().filter(|(name, _)| self.variables.iter().all(|it| it.0 != name));
        let own =
            self.variables.iter().filter_map(|(name, value)| Some((name.into(), value.as_ref()?.into())));
        let entry = |(name, value): (OsString, OsString)| {
            CString::new([name.as_bytes(), b"=", value.as_bytes()].concat())
        };
        inherited.chain(own).map(entry).collect()
    }
}
