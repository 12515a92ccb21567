//! How a case can end. One that cannot run, or fails, is reported, and the suite goes on.

use std::{error, fmt, io};

use anyhow::Result;
use serde::{Deserialize, Serialize};

/// The error for a case that is beyond this lock or this host, and so is nobody's fault.
#[derive(Debug)]
pub struct CannotRun(pub String);

impl fmt::Display for CannotRun {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl error::Error for CannotRun {}

/// The error for a process or thread that did not start: [`CannotRun`] if a limit was in the way.
pub fn cannot_start(what: &str, error: io::Error) -> anyhow::Error {
    let limit = match error.raw_os_error() {
        Some(libc::EAGAIN) => "processes (ulimit -u, kernel.pid_max or the cgroup's pids.max)",
        Some(libc::EMFILE | libc::ENFILE) => "descriptors (ulimit -n)",
        Some(libc::ENOMEM) => "memory",
        _ => return anyhow::Error::new(error).context(format!("cannot start {what}")),
    };
    CannotRun(format!("cannot start {what} within the limit on {limit}")).into()
}

/// The end of one case.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome<T> {
    /// It ran.
    Measured(T),
    /// It is beyond this lock or this host, for this reason.
    NotRun(String),
    /// Exclusion was broken, something hung, or a call failed.
    Failed(String),
}

impl<T> Outcome<T> {
    /// Sorts a result by whose fault it is.
    pub fn of(result: Result<T>) -> Self {
        match result {
            Ok(value) => Self::Measured(value),
            Err(error) if error.is::<CannotRun>() => Self::NotRun(format!("{error:#}")),
            Err(error) => Self::Failed(format!("{error:#}")),
        }
    }

    /// The inverse of [`of`](Self::of).
    pub fn into_result(self) -> Result<T> {
        match self {
            Self::Measured(value) => Ok(value),
            Self::NotRun(reason) => Err(CannotRun(reason).into()),
            Self::Failed(reason) => Err(anyhow::Error::msg(reason)),
        }
    }

    /// What was measured, or else a remark that says why nothing was.
    pub fn measured(&self) -> Result<&T, String> {
        match self {
            Self::Measured(value) => Ok(value),
            Self::NotRun(reason) => Err(format!("not run: {reason}")),
            Self::Failed(reason) => Err(format!("FAILED: {reason}")),
        }
    }

    /// Whether it failed.
    pub fn failed(&self) -> bool {
        matches!(self, Self::Failed(_))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_limit_excuses_a_process_that_does_not_start() {
        let outcome = |code| Outcome::<()>::of(Err(cannot_start("it", io::Error::from_raw_os_error(code))));
        assert!(matches!(outcome(libc::EAGAIN), Outcome::NotRun(reason) if reason.contains("ulimit -u")));
        assert!(outcome(libc::ENOENT).failed());
    }
}
