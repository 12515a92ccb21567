//! The options of a request, which `run` and `acquire` share. They have flock(1)'s spellings where it has them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use clap::{ArgGroup, ValueHint};
use gme_shm::Result;

use crate::time;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("sharing").args(["session", "shared", "exclusive"])))]
pub struct Options {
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

    /// Enter only while fewer than N hold the lock; it takes a session for more than one to hold it
    #[arg(long, value_name = "N", value_parser = parse_positive, allow_negative_numbers = true)]
    pub limit: Option<u32>,

    /// Take any free lock of a pool: LOCK followed by one of ITEMS, such as 0-3 or red,green
    ///
    /// A session goes to a member that serves it already, or did so last.
    #[arg(long, value_name = "ITEMS", allow_hyphen_values = true)]
    pub any: Option<String>,

    /// Take K members of the pool at once [default: 1]
    #[arg(long, value_name = "K", requires = "any", value_parser = parse_positive, allow_negative_numbers = true)]
    pub count: Option<u32>,

    /// Put the items that were taken in VARIABLE, joined by commas
    #[arg(long, value_name = "VARIABLE", requires = "any", value_parser = parse_variable)]
    pub export: Option<String>,

    /// First run STRING in the shell, alone, if the lock last served another session or none, or a holder died
    ///
    /// It sees GME_PREVIOUS_SESSION. If it fails, so does this request, with its code, and the next member tries.
    #[arg(long, value_name = "STRING", value_hint = ValueHint::CommandString)]
    pub setup: Option<OsString>,

    /// If a holder died, first run STRING in the shell, alone, to put right what it left
    ///
    /// Only one request runs it, and none with this option enters before it has succeeded. If it fails, so does this
    /// request, with its code, and the next one tries.
    #[arg(long, value_name = "STRING", value_hint = ValueHint::CommandString)]
    pub recover: Option<OsString>,

    /// Stay out of the queue for TIME, taking the lock only if it is free; then queue. auto needs no number
    #[arg(long, value_name = "TIME|auto", value_parser = parse_patience, allow_hyphen_values = true)]
    pub patience: Option<Patience>,

    /// Say on stderr how long getting the lock took, or who has it
    #[arg(long)]
    pub verbose: bool,
}

#[derive(Clone, Copy)]
pub enum Patience {
    Auto,
    For(Duration),
}

fn parse_patience(text: &str) -> Result<Patience, String> {
    if text == "auto" { Ok(Patience::Auto) } else { time::parse(text).map(Patience::For) }
}

fn parse_positive(text: &str) -> Result<u32, String> {
    let number = text.parse().ok().filter(|&number| number > 0);
    number.ok_or_else(|| format!("it must be a whole number from 1 to {}", u32::MAX))
}

fn parse_variable(name: &str) -> Result<String, &'static str> {
    let is_name = name.starts_with(|it: char| !it.is_ascii_digit())
        && name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
    is_name
        .then(|| name.into())
        .ok_or("give only the variable's name, of letters, digits and _, such as PORT")
}

impl Options {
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

    /// What would not do as its writer must have meant.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let is_exclusive = self.session.is_none() && !self.shared;
        let limit = self.limit.filter(|&limit| limit > 1 && is_exclusive).map(|limit| {
            format!(
                "--limit {limit} does nothing, since a hold with no session is exclusive; \
                 add --shared or --session NAME to let {limit} in at once"
            )
        });
        let hasty = [
            ("--any", self.any.is_some()),
            ("--limit", self.limit.is_some()),
            ("--setup", self.setup.is_some()),
        ];
        let patience =
            (hasty.into_iter().find(|&(_, given)| given && self.patience.is_some())).map(|(option, _)| {
                format!("--patience does nothing, since a request with {option} queues at once")
            });
        limit.into_iter().chain(patience)
    }
}
