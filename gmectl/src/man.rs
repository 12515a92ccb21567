//! `gmectl man`: the man pages, for packaging.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use crate::exit::Outcome;

#[derive(clap::Args)]
pub struct Args {
    /// Where gmectl.1 and a page for each subcommand go; created if missing
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

pub fn run(Args { directory }: &Args, command: clap::Command) -> Outcome {
    fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(command, directory))
        .with_context(|| format!("cannot write the man pages to {directory:?}"))?;
    Ok(ExitCode::SUCCESS)
}
