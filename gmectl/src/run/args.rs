//! The options of `gmectl run`, in flock(1)'s spellings where it has them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use clap::{ArgGroup, ValueHint};
use gme_shm::command::Job;
use gme_shm::{Error, Result};

use crate::time;

const USAGE: &str = "gmectl run [OPTIONS] <LOCK> [--] <COMMAND>...
       gmectl run [OPTIONS] <LOCK> -c <STRING>";

const NOTES: &str = "\
TIME is seconds or has units: 0.5, 500ms, 2m.

The command gets GME_LOCK, GME_SESSION (empty if exclusive), and GME_HOLDER_DIED=1 if a holder has died. Exiting 0 \
then clears that mark.

The exit code is the command's own, or 128 + the signal that killed it; 1 or -E for a conflict or timeout; 64 for \
wrong usage; 66 for no usable segment; 69 if the command cannot be executed; 71 if the segment is full.";

#[derive(clap::Args)]
#[command(args_override_self = true, override_usage = USAGE, after_help = NOTES)]
#[command(group(ArgGroup::new("sharing").args(["session", "shared", "exclusive"])))]
pub struct Args {
    /// Hold the lock together with all who name this session
    #[arg(long, value_name = "NAME")]
    session: Option<OsString>,

    /// Hold it in the session named "shared"
    #[arg(short, long)]
    shared: bool,

    /// Hold it alone (the default)
    #[arg(short = 'x', visible_short_alias = 'e', long)]
    exclusive: bool,

    /// Fail rather than wait
    #[arg(short, long, visible_alias = "nb", alias = "nonblocking")]
    nonblock: bool,

    /// Fail if the lock is not had within TIME
    #[arg(short, long, visible_alias = "timeout", value_name = "TIME")]
    #[arg(value_parser = time::parse_unbounded, allow_hyphen_values = true)]
    wait: Option<Duration>,

    /// The exit code for a conflict or timeout
    #[arg(short = 'E', long, value_name = "CODE", default_value_t = 1, allow_negative_numbers = true)]
    pub conflict_exit_code: u8,

    /// Enter only while fewer than N hold the lock
    #[arg(long, value_name = "N", value_parser = parse_limit, allow_negative_numbers = true)]
    pub limit: Option<u32>,

    /// First run STRING in the shell, alone, if the lock last served another session or none, or a holder died
    ///
    /// It sees GME_PREVIOUS_SESSION. If it fails, so does this run, with its code, and the next member tries.
    #[arg(long, value_name = "STRING", value_hint = ValueHint::CommandString)]
    setup: Option<OsString>,

    /// Stay out of the queue for TIME, taking the lock only if it is free; then queue
    #[arg(long, value_name = "TIME", value_parser = time::parse, allow_hyphen_values = true)]
    pub patience: Option<Duration>,

    /// Pass the command no descriptor of the segment
    ///
    /// The lock then still outlives a killed gmectl, unless its helper process gme-keeper is killed too.
    #[arg(short = 'o', long)]
    close: bool,

    /// Say on stderr how long getting the lock took, or why it failed
    #[arg(long)]
    pub verbose: bool,

    /// Run STRING with $SHELL -c
    #[arg(short = 'c', long = "command", value_name = "STRING", value_hint = ValueHint::CommandString)]
    #[arg(conflicts_with = "command")]
    line: Option<OsString>,

    /// The lock's name; it exists from its first use
    #[arg(value_hint = ValueHint::Other)]
    lock: OsString,

    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

fn parse_limit(text: &str) -> Result<u32, String> {
    let limit = text.parse().ok().filter(|&limit| limit > 0);
    limit.ok_or_else(|| format!("a limit is a whole number from 1 to {}", u32::MAX))
}

impl Args {
    pub fn lock(&self) -> Result<&str> {
        gme_shm::check_lock_name(self.lock.as_bytes())
    }

    /// `None` is exclusive.
    pub fn session(&self) -> Result<Option<&str>> {
        match &self.session {
            Some(name) => gme_shm::check_session_name(name.as_bytes()).map(Some),
            None => Ok(self.shared.then_some("shared")),
        }
    }

    pub fn timeout(&self) -> Option<Duration> {
        if self.nonblock { Some(Duration::ZERO) } else { self.wait }
    }

    pub fn command(&self) -> Result<Job> {
        // After a `--` before the lock, as for a name that starts with a dash, the parser reads no more options.
        let job = match (&self.line, &self.command[..]) {
            (Some(line), _) => Job::shell(line),
            (None, [option, line]) if option == "-c" || option == "--command" => Job::shell(line),
            (None, [dashes, words @ ..]) if dashes == "--" && !words.is_empty() => Job::new(words),
            (None, words @ [first, ..]) if first != "--" => Job::new(words),
            (None, _) => {
                return Err(Error::Invalid("run needs a COMMAND after the lock's name, or -c STRING"));
            }
        };
        Ok(job.pass_descriptor(!self.close))
    }

    pub fn setup(&self) -> Option<Job> {
        self.setup.as_ref().map(|line| Job::any_shell(line).pass_descriptor(!self.close))
    }
}
