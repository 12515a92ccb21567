//! Finds the library and the programs under test, and keeps them up to date.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::library::Api;
use super::outcome::CannotRun;

const CANCELLER: &str = "gme-bench-cancel";

/// gme as a user gets it.
pub struct Programs {
    /// The C shared library.
    pub api: Api,
    /// The daemon.
    pub gmed: PathBuf,
    /// The command-line tool.
    pub gmectl: PathBuf,
    canceller: PathBuf,
}

impl Programs {
    /// Takes what is in `directory`.
    pub fn load(directory: &Path) -> Result<Self> {
        let find = |name| {
            let path = directory.join(name);
            path.canonicalize().with_context(|| format!("cannot find {}", path.display()))
        };
        Ok(Self {
            api: Api::load(&find("libgme_shm.so")?)?,
            gmed: find("gmed")?,
            gmectl: find("gmectl")?,
            canceller: directory.join(CANCELLER),
        })
    }

    /// The program in `bench/cancel`, which only one goal needs.
    pub fn canceller(&self) -> Result<Command> {
        ensure!(self.canceller.exists(), CannotRun(format!("there is no {}", self.canceller.display())));
        Ok(Command::new(&self.canceller))
    }

    /// Has cargo build whatever is missing or stale beside this program, in the same profile.
    pub fn build() -> Result<Self> {
        let program = env::current_exe().context("cannot find this program")?;
        let directory = program.parent().context("this program is in no directory")?;
        let manifest = Path::new(env!("CARGO_MANIFEST_DIR")).join("Cargo.toml");
        let target = directory.parent().filter(|_| manifest.exists() && directory.join("deps").exists());
        let (Some(target), Some(profile)) = (target, directory.file_name()) else {
            // A copy that has left the checkout.
            return Self::load(directory);
        };

        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        cargo.args(["build", "-p", "libgme-shm", "-p", "gmed", "-p", "gmectl", "-p", CANCELLER]);
        cargo.arg("--manifest-path").arg(manifest).arg("--target-dir").arg(target);
        if profile != "debug" {
            cargo.arg("--profile").arg(profile);
        }
        let status = cargo.status().context("cannot run cargo; --programs DIR does without it")?;
        ensure!(status.success(), "cargo could not build the library, gmed and gmectl");
        Self::load(directory)
    }
}
