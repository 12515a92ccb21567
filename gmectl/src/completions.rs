//! `gmectl completions`: a shell's completion script.

use std::io::{self, Write};
use std::process::ExitCode;

use clap_complete::Shell;

use crate::exit::Outcome;

const EXAMPLES: &str = "\
Examples:
  eval \"$(gmectl completions bash)\"
      Have Tab complete gmectl in this shell. Put the line in ~/.bashrc to keep it.";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: &Args, mut command: clap::Command) -> Outcome {
    // The generator panics if a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "gmectl", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
