//! The `gme-bench` program.

use clap::{Parser, Subcommand};
use gme_bench::rmr;

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Count remote memory references per passage, in a simulator
    Rmr(rmr::Args),
}

fn main() -> anyhow::Result<()> {
    match Cli::parse().command {
        Command::Rmr(args) => rmr::run(args),
    }
}
