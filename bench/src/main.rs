//! The `gme-bench` program.

use clap::{Parser, Subcommand};
use gme_bench::rmr;
use gme_bench::timed::{goals, sweep};

#[derive(Parser)]
#[command(version, about, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    goals: goals::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Set gme against each of its speed goals (the default)
    Goals(goals::Args),
    /// Time gme and the system's locks as the workload varies
    Sweep(sweep::Args),
    /// Time gme and the published algorithms
    Algorithms(sweep::Args),
    /// Count remote memory references per passage, in a simulator
    Rmr(rmr::Args),
}

fn main() -> anyhow::Result<()> {
    let cli = Cli::parse();
    match cli.command.unwrap_or(Command::Goals(cli.goals)) {
        Command::Goals(args) => goals::run(args),
        Command::Sweep(args) => sweep::peers(args),
        Command::Algorithms(args) => sweep::algorithms(args),
        Command::Rmr(args) => rmr::run(args),
    }
}
