//! The settings: a file, and flags that override it.

mod decode;
mod parse;
mod policy;
#[cfg(test)]
mod tests;
pub(crate) mod values;

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use gme_shm::admin::Capacity;

pub(crate) use policy::Policy;
use values::Group;

/// Far more than a policy for every lock takes; it stops a wrong path from filling memory.
const LARGEST_FILE: u64 = 4 << 20;

/// What the administrator asked for. A capacity that is not given is left as the segment has it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Config {
    pub group: Option<Group>,
    pub locks: Option<u32>,
    pub seats: Option<u32>,
    pub metrics: Option<SocketAddr>,
    pub policies: BTreeMap<String, Policy>,
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            bytes.len() as u64 <= LARGEST_FILE,
            "{} is larger than {} MiB, so it is no configuration file",
            path.display(),
            LARGEST_FILE >> 20
        );
        Self::from_bytes(&bytes)
            .map_err(|Problem { line, message }| anyhow!("{}, line {line}: {message}", path.display()))
    }

    /// The capacity asked for, where `present` fills in what was not given.
    pub fn capacity(&self, present: Capacity) -> Capacity {
        Capacity { locks: self.locks.unwrap_or(present.locks), seats: self.seats.unwrap_or(present.seats) }
    }

    /// How many locks the policies keep in their slots.
    pub fn configured(&self) -> usize {
        self.policies.values().filter(|policy| policy.needs_slot()).count()
    }

    pub fn group_id(&self) -> Option<u32> {
        self.group.as_ref().map(|group| group.id.as_raw())
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self, Problem> {
        parse::parse(&decode::decode(bytes)?)
    }
}

/// The settings as a configuration file.
impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
        match &self.group {
            Some(group) => writeln!(f, "group = {}", quoted(&group.name))?,
            None => writeln!(f, "# no group: the segment is private")?,
        }
        for (key, count) in [("locks", self.locks), ("seats", self.seats)] {
            match count {
                Some(count) => writeln!(f, "{key} = {count}")?,
                None => writeln!(f, "# {key}: as many as the segment has, or the default")?,
            }
        }
        let listen = self.metrics.map_or("off".to_owned(), |address| address.to_string());
        writeln!(f, "\n[metrics]\nlisten = \"{listen}\"")?;
        for (lock, policy) in &self.policies {
            writeln!(f, "\n[lock.{}]", quoted(lock))?;
            if let Some(batch) = policy.batch {
                let batch =
                    batch.map_or("off".to_owned(), |time| humantime::format_duration(time).to_string());
                writeln!(f, "batch = \"{batch}\"")?;
            }
            if let Some(auto) = policy.auto_patience {
                writeln!(f, "patience = \"{}\"", if auto { "auto" } else { "off" })?;
            }
        }
        Ok(())
    }
}

/// A mistake in the file.
#[derive(Debug)]
struct Problem {
    line: usize,
    message: String,
}

impl Problem {
    /// A mistake that comes right after the text `before`.
    fn after(before: &str, message: impl Into<String>) -> Self {
        Self { line: before.matches('\n').count() + 1, message: message.into() }
    }
}
