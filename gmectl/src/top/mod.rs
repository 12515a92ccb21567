//! `gmectl top`: a live view. [`state`] is what it knows, [`draw`] shows that, and [`screen`] owns the terminal.

mod draw;
mod keys;
mod listing;
mod screen;
mod state;
mod timeline;

use std::io;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, raise};

use self::keys::Key;
use self::listing::{Listing, Sort};
use self::screen::{Event, Screen};
use self::state::{Mode, State};
use crate::exit::{self, Outcome};
use crate::output::{self, Colour};
use crate::status::report::Report;
use crate::watch::Watch;

const EXAMPLES: &str = "\
Examples:
  gmectl top
  gmectl top --sort waiters --filter gpu --interval 2s";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub struct Args {
    /// The time between looks, which is also one cell of the timeline
    #[arg(short = 'd', long, value_name = "TIME", default_value = "500ms", value_parser = parse_interval)]
    interval: Duration,
    /// Show idle locks too
    #[arg(short, long)]
    all: bool,
    /// What to sort the locks by
    #[arg(short, long, value_name = "KEY", default_value = "name")]
    sort: Sort,
    /// List only the locks with TEXT in their name, or in a request's session, user or command
    #[arg(short = 'F', long, value_name = "TEXT")]
    filter: Option<String>,
}

fn parse_interval(text: &str) -> Result<Duration, String> {
    let is_sensible = |interval: &Duration| (10..=3_600_000).contains(&interval.as_millis());
    Some(crate::time::parse(text)?).filter(is_sensible).ok_or_else(|| "it must be from 10ms to 1h".into())
}

pub fn run(segment: &str, args: &Args) -> Outcome {
    if !Screen::is_available() {
        output::note("top needs a terminal for its input and output; use gmectl status, or status --json");
        return Ok(exit::USAGE.into());
    }
    let mut watch = Watch::new(segment);
    let filter = args.filter.clone().unwrap_or_default();
    let listing = Listing { sort: args.sort, reversed: false, filter, all: args.all };
    let state = State::new(Report::from(&watch.look()?), args.interval, listing);
    let Some(signal) = show(&mut watch, state)? else { return Ok(ExitCode::SUCCESS) };
    // The terminal is restored, so the signal may take its course.
    raise(signal)?;
    Ok(exit::for_signal(signal as i32))
}

/// Runs until the user quits, or returns the signal that ended it.
fn show(watch: &mut Watch, mut state: State) -> io::Result<Option<Signal>> {
    let (mut screen, colour) = (Screen::open()?, Colour::of(&io::stdout()));
    let mut due = Instant::now() + state.interval;
    loop {
        screen.draw(|frame| draw::draw(frame, &mut state, colour))?;
        for event in screen.wait(due.saturating_duration_since(Instant::now()))? {
            match event {
                Event::End(signal) => return Ok(Some(signal)),
                Event::Key(Key::Suspend) => screen.suspend()?,
                Event::Key(key) => state.press(key),
            }
        }
        if state.mode == Mode::Done {
            return Ok(None);
        }
        if Instant::now() >= due {
            if !state.paused {
                state.update(watch.look().map(|look| Report::from(&look)));
            }
            due = Instant::now() + state.interval;
        }
    }
}
