//! The subcommand as clap knows it, for the help, the man page and the completions. clap never parses it.

use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};

use super::options::{Key, OPTIONS, Spec};

pub const VERSION: &str =
    concat!("flock from gme ", env!("CARGO_PKG_VERSION"), ", in place of flock from util-linux 2.42\n");

const EXAMPLES: &str = "\
Examples:
  gmectl flock /tmp/backup.lock rsync -a src/ dst/
  gmectl flock --shared --timeout 5 data/ -c 'wc -l data/*'
  ( gmectl flock 9 || exit; step-one; step-two ) 9>/tmp/steps.lock";

const USAGE: &str = "\
gmectl flock [OPTIONS] FILE|DIRECTORY COMMAND...
       gmectl flock [OPTIONS] FILE|DIRECTORY -c STRING
       gmectl flock [OPTIONS] DESCRIPTOR";

const ABOUT: &str = "Lock a file as flock(1) does, but in arrival order";

const DETAILS: &str = "\
It takes the kernel's lock, and so excludes every other user of flock. Before that it waits in a queue, where \
readers cannot starve a writer. Where gme cannot be used, it locks without the queue. A link to gmectl that is named \
flock does the same.";

const EXIT_CODES: &str = "\
Exit status: the command's, or 128 and its signal; that of -E on giving up; 64 for a wrong command line; 65 or 71 if \
the kernel refuses the lock; 66, 71 or 73 if the file cannot be opened; 69 if the command cannot be started.";

pub struct Args;

impl clap::FromArgMatches for Args {
    fn from_arg_matches(_: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self)
    }

    fn update_from_arg_matches(&mut self, _: &ArgMatches) -> Result<(), clap::Error> {
        Ok(())
    }
}

impl clap::Args for Args {
    fn augment_args(command: Command) -> Command {
        let file = Arg::new("FILE").value_hint(ValueHint::AnyPath);
        let words = Arg::new("COMMAND").num_args(1..).trailing_var_arg(true);
        let script = Arg::new("script").short('c').long("command").value_name("STRING");
        command
            .about(ABOUT)
            .long_about(format!("{ABOUT}\n\n{DETAILS}"))
            .before_help(EXAMPLES)
            .after_help(EXIT_CODES)
            .override_usage(USAGE)
            .arg(
                file.help(
                    "What to lock; created if missing. With no command, the number of an open descriptor",
                ),
            )
            .arg(words.value_hint(ValueHint::CommandWithArguments).help("What to run under the lock"))
            .arg(script.help("After the file: run this with $SHELL -c, or else /bin/sh -c"))
            .args(OPTIONS.iter().filter(|spec| ![Key::Help, Key::Segment].contains(&spec.key)).map(describe))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

fn describe(spec: &Spec) -> Arg {
    let (mut shorts, name) = (spec.shorts.chars(), spec.longs[0]);
    let arg = Arg::new(name).long(name).visible_aliases(&spec.longs[1..]).help(spec.help);
    let arg = arg.short(shorts.next()).visible_short_aliases(shorts);
    match spec.value {
        Some(value) => arg.value_name(value),
        None => arg.action(ArgAction::SetTrue),
    }
}

pub fn text() -> String {
    let segment = OPTIONS.iter().filter(|spec| spec.key == Key::Segment).map(describe);
    let command = <Args as clap::Args>::augment_args(Command::new("flock").max_term_width(110));
    command.args(segment).render_long_help().to_string()
}
