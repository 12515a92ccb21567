//! The demonstration's text and picture, at most 80 columns wide.

use std::time::Duration;

use anstyle::{AnsiColor, Style};

use super::actor::{Actor, Seen};
use super::{LOCK, PARTS, SESSIONS};
use crate::output::Colour;

/// The most columns that the timeline takes. A slow machine's ticks are squeezed into them.
const WIDTH: usize = 60;
const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();
const ALARM: Style = AnsiColor::Red.on_default().bold();
const SESSION_STYLES: [Style; SESSIONS.len()] =
    [AnsiColor::Cyan.on_default(), AnsiColor::Yellow.on_default(), AnsiColor::Magenta.on_default()];

pub fn introduction(colour: Colour) -> String {
    let command = colour.paint(BOLD, format_args!("gmectl run --session MODEL {LOCK} -- job"));
    format!("{} processes share a GPU by model. Each is a real\n\n    {command}\n", PARTS.len())
}

/// A row for each actor, between a heading and a key.
pub fn timeline(actors: &[Actor], colour: Colour) -> Vec<String> {
    let mut lines = vec![colour.paint(DIM, format_args!("{:>7}  {:<8} time →", "pid", "session"))];
    lines.extend(actors.iter().map(|actor| row(actor, colour)));
    let key = [(Seen::Waiting, "waits"), (Seen::Holding, "holds"), (Seen::Killed, "killed by SIGKILL")]
        .map(|(seen, meaning)| format!("{} {meaning}", stroke(seen, 1, Style::new(), colour)));
    lines.extend([String::new(), format!("{:18}{}", "", key.join("   "))]);
    lines
}

fn row(actor: &Actor, colour: Colour) -> String {
    let Some(pid) = actor.pid else { return String::new() };
    let (style, ticks) = (SESSION_STYLES[actor.part.session], actor.history.len());
    let width = ticks.min(WIDTH);
    let column =
        |at: usize| actor.history[at * ticks / width..(at + 1) * ticks / width].iter().copied().max();
    let mut columns: Vec<_> = (0..width).filter_map(column).collect();
    columns.truncate(columns.iter().rposition(|&seen| seen != Seen::Absent).map_or(0, |last| last + 1));
    let bar: String =
        columns.chunk_by(PartialEq::eq).map(|run| stroke(run[0], run.len(), style, colour)).collect();
    format!("{pid:>7}  {} {bar}", colour.paint(style, format_args!("{:<8}", SESSIONS[actor.part.session])))
}

fn stroke(seen: Seen, length: usize, session: Style, colour: Colour) -> String {
    match seen {
        Seen::Absent => " ".repeat(length),
        Seen::Waiting => colour.paint(DIM, "·".repeat(length)),
        Seen::Holding => colour.paint(session, "▆".repeat(length)),
        Seen::Killed => colour.paint(ALARM, "✗".repeat(length)),
    }
}

/// The lines as one write. On a terminal, `replacing` says how many lines of the last frame they cover.
pub fn frame(lines: &[String], replacing: Option<usize>) -> String {
    let Some(replacing) = replacing else { return lines.join("\n") + "\n" };
    let up = if replacing > 0 { format!("\x1b[{replacing}A") } else { String::new() };
    // Wrapping is off meanwhile, since in a narrow window it would spoil the count of lines.
    format!("\r{up}\x1b[?7l{}\x1b[K\n\x1b[?7h", lines.join("\x1b[K\n"))
}

pub fn conclusion(actors: &[Actor], elapsed: Duration, colour: Colour) -> String {
    let pids = |chosen: fn(&Actor) -> bool| {
        let pids = actors.iter().filter(|actor| chosen(actor)).filter_map(|actor| actor.pid);
        pids.map(|pid| format!("pid {pid}"))
            .reduce(|all, pid| format!("{all}, {pid}"))
            .unwrap_or("nobody".into())
    };
    format!(
        "One session held the lock at a time, in order of arrival: a late llama waited\n\
         behind whisper although llama was running.\n\
         {} was killed while holding, and the queue carried on with no daemon.\n\
         {} was told of the death (GME_HOLDER_DIED=1), and cleared the mark.\n{}",
        colour.paint(ALARM, pids(|actor| actor.part.is_killed)),
        colour.paint(BOLD, pids(|actor| actor.told == Some(true))),
        colour.paint(DIM, format_args!("It took {:.1} s, on a scratch segment.", elapsed.as_secs_f64())),
    )
}
