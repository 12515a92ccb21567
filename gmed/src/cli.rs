//! The command line, from which the manual page and the completions are made too.

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use gme_shm::segment_path;
use gme_shm::status::Plain;
use tracing::Level;

use crate::config::Config;
use crate::config::values::{self, Endpoint, Group};

const EXAMPLES: &str = "\
Examples:
  gmed                               watch over the default segment
  gmed --segment lab --group staff   make a segment that a group shares
  gmed --config gmed.toml --check    check a file, and change nothing";

const DETAILS: &str = "\
Flags override the configuration file, whose keys are group, locks, seats, listen under [metrics], and batch and \
patience under [lock.NAME].

SIGHUP reads the file again, and keeps the old settings if the new ones cannot be applied. SIGTERM and SIGINT stop \
the daemon. However it ends, the segment and every hold stay in place.

Giving an existing segment another capacity replaces it: nobody gets a lock until the present holders have left, \
and requests then go on in the new segment. Programs built with version 0.1.0 must connect again.

The exit status is 0 after a stop, 64 for a bad flag, 78 for a bad configuration, and 1 for any other failure.";

/// Lay out a gme segment and watch over its locks
///
/// gmed creates or adopts /dev/shm/gme.NAME, removes a client that dies from every queue at once, and logs deaths and
/// deadlocks. It runs in the foreground and logs to stderr.
#[derive(Debug, Parser)]
#[command(version, before_help = EXAMPLES, after_long_help = DETAILS)]
pub(crate) struct Cli {
    /// The segment, or with a slash the path of its file [default: $GME_SEGMENT, else system if /etc/gme/gmed.toml exists, else user-UID]
    #[arg(long, value_name = "NAME", value_parser = values::segment_name)]
    segment: Option<String>,

    /// The configuration file [default: /etc/gme/gmed.toml for system, ~/.config/gme/gmed.toml for user-UID]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Let the members of this group use the segment, which is otherwise private
    #[arg(long, value_parser = values::group)]
    group: Option<Group>,

    /// How many locks can be in use at once [default: as the segment has, or 1024]
    #[arg(long, value_name = "N", value_parser = values::count)]
    locks: Option<u32>,

    /// How many handles can be open at once [default: as the segment has, or 4096]
    #[arg(long, value_name = "N", value_parser = values::count)]
    seats: Option<u32>,

    /// Serve Prometheus metrics at http://ADDRESS:PORT/metrics [default: off]
    #[allow(rustdoc::bare_urls, reason = "this is help text")]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = values::endpoint)]
    metrics: Option<Endpoint>,

    /// The least that is worth logging
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    #[arg(value_parser = PossibleValuesParser::new(["error", "warn", "info", "debug"]).try_map(|word| word.parse::<Level>()))]
    pub log_level: Level,

    /// Check the settings, print them and exit, without touching the segment
    #[arg(long)]
    pub check: bool,
}

impl Cli {
    pub fn segment(&self) -> Result<String> {
        Ok(self.segment.clone().map_or_else(gme_shm::default_segment, Ok)?)
    }

    /// Reads the file afresh, and lays the flags over it.
    pub fn config(&self, segment: &str) -> Result<Config> {
        // A default file that cannot even be looked for is read all the same, so that the reason is told.
        let default = || default_file(segment).filter(|path| path.try_exists().unwrap_or(true));
        let path = self.config.clone().or_else(default);
        let file = path.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        let config = Config {
            group: self.group.clone().or(file.group),
            locks: self.locks.or(file.locks),
            seats: self.seats.or(file.seats),
            metrics: self.metrics.map_or(file.metrics, |endpoint| endpoint.0),
            policies: file.policies,
        };
        let policies = config.configured();
        if let Some(locks) = config.locks {
            ensure!(policies <= locks as usize, "{policies} locks have a policy, but locks is {locks}");
        }
        Ok(config)
    }
}

/// Each file belongs to one segment: the system's group and port must not pass to a private one.
fn default_file(segment: &str) -> Option<PathBuf> {
    let directory = |variable| env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let is = |name: &str| segment_path(segment).ok() == segment_path(name).ok();
    let base = if is("system") {
        "/etc".into()
    } else if is(&format!("user-{}", nix::unistd::geteuid())) {
        // After su, the variables may still name the other user's home.
        let own = |path: &PathBuf| nix::unistd::access(path, nix::unistd::AccessFlags::X_OK).is_ok();
        directory("XDG_CONFIG_HOME").or_else(|| Some(directory("HOME")?.join(".config"))).filter(own)?
    } else {
        return None;
    };
    Some(base.join("gme/gmed.toml"))
}

// The package build's commands stand outside `Cli`, and so outside the manual page and the completions.
#[derive(Debug, Parser)]
#[command(disable_help_subcommand = true, args_conflicts_with_subcommands = true)]
pub(crate) struct Invocation {
    #[command(flatten)]
    pub cli: Cli,
    #[command(subcommand)]
    pub document: Option<Document>,
}

impl Invocation {
    /// An error quotes arguments with their control characters escaped, so that none can steer a terminal.
    pub fn read() -> Result<Self, clap::Error> {
        Self::try_parse().map_err(|mut error| {
            let quoted = error.context().filter_map(|(kind, value)| match value {
                ContextValue::String(text) => Some((kind, Plain(text).to_string(), text.clone())),
                _ => None,
            });
            for (kind, plain, _) in quoted.filter(|(_, plain, text)| plain != text).collect::<Vec<_>>() {
                error.insert(kind, ContextValue::String(plain));
                // A tip would repeat the argument.
                error.remove(ContextKind::Suggested);
            }
            error
        })
    }
}

#[derive(Debug, Subcommand)]
pub(crate) enum Document {
    /// Print completions for a shell
    #[command(hide = true)]
    Completions { shell: Shell },
    /// Write gmed.8 into a directory
    #[command(hide = true)]
    Man { directory: PathBuf },
}

impl Document {
    pub fn write(&self) -> Result<()> {
        let mut text = Vec::new();
        match self {
            Self::Completions { shell } => {
                clap_complete::generate(*shell, &mut Cli::command(), "gmed", &mut text);
                crate::print(&text)
            }
            Self::Man { directory } => {
                clap_mangen::Man::new(Cli::command()).section("8").render(&mut text)?;
                let page = directory.join("gmed.8");
                fs::create_dir_all(directory)
                    .and_then(|()| fs::write(&page, text))
                    .with_context(|| format!("cannot write {}", page.display()))
            }
        }
    }
}
