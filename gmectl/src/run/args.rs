//! The command line of `gmectl run`.

use std::ffi::OsString;

use clap::ValueHint;
use gme_shm::command::Job;
use gme_shm::{Error, Result};

use super::options::Options;

const EXAMPLES: &str = "\
Examples:
  gmectl run -n backup -- ./backup.sh
      Back up, unless the last backup is still running.
  gmectl run --session llama gpu0 -- ./serve
      Share gpu0 with the other jobs for llama, and with nobody else.
  gmectl run --any 0-3 --export CUDA_VISIBLE_DEVICES gpu -- ./train
      Train on whichever of gpu0 to gpu3 is free first.";

const USAGE: &str = "gmectl run [OPTIONS] <LOCK> [--] <COMMAND>...
       gmectl run [OPTIONS] <LOCK> -c <STRING>";

const NOTES: &str = "\
TIME is seconds or has units: 0.5, 500ms, 2m.

The command gets GME_LOCK, GME_SESSION (empty if exclusive), GME_ITEMS for a pool, and GME_HOLDER_DIED=1 if a holder \
has died. Exiting 0 then clears that mark, except with --shared or --recover.

The exit code is the command's own, or 128 + the signal that killed it; 1 or -E for a conflict or timeout; 64 for \
wrong usage; 66 for no usable segment; 69 if the command cannot be executed; 71 if the segment is full.";

#[derive(clap::Args)]
#[command(args_override_self = true, override_usage = USAGE, before_help = EXAMPLES, after_help = NOTES)]
pub struct Args {
    #[command(flatten)]
    pub options: Options,

    /// Pass the command no extra descriptor
    ///
    /// The command then lives on without the lock if gmectl, gme-keeper and gme-sentinel are all killed.
    #[arg(short = 'o', long)]
    pub close: bool,

    /// Run STRING with $SHELL -c
    #[arg(short = 'c', long = "command", value_name = "STRING", value_hint = ValueHint::CommandString)]
    #[arg(conflicts_with = "command")]
    line: Option<OsString>,

    /// The lock's name; it exists from its first use. With --any, what the members' names begin with
    #[arg(value_hint = ValueHint::Other)]
    pub lock: OsString,

    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

impl Args {
    pub fn command(&self) -> Result<Job> {
        // After a `--` before the lock, as for a name that starts with a dash, the parser reads no more options.
        match (&self.line, &self.command[..]) {
            (Some(line), _) => Ok(Job::shell(line)),
            (None, [option, line]) if option == "-c" || option == "--command" => Ok(Job::shell(line)),
            (None, [dashes, words @ ..]) if dashes == "--" && !words.is_empty() => Ok(Job::new(words)),
            (None, words @ [first, ..]) if first != "--" => Ok(Job::new(words)),
            (None, _) => Err(Error::Invalid("run needs a COMMAND after the lock's name, or -c STRING")),
        }
    }
}
