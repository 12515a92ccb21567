//! The picture: alarms, the locks with their timelines, the chosen lock's queue, and the keys.

use std::ops::Range;

use gme_shm::status::Plain;
use ratatui::Frame;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use unicode_width::UnicodeWidthStr;

use super::listing::Entry;
use super::state::{Mode, State, Window};
use super::timeline::{EXCLUSIVE, FREE};
use crate::output::Colour;
use crate::status::columns::{self, Placed, Reader};
use crate::status::fit::{cut, wrap};
use crate::status::grid::{self, Column, Kind};
use crate::status::report::Process;
use crate::status::words::{self, count, span};

const ALARM: Style = Style::new().fg(Color::Red).bold();
const TINTS: [Color; 5] = [Color::Cyan, Color::Yellow, Color::Magenta, Color::Green, Color::Blue];
const KEYS: &str = "q quit  ? help  / filter  s sort  up/down lock  PgUp/PgDn queue  space pause";
const HELP: &str = "\
up, down, k, j   choose a lock, whose queue is shown below the list
left, right      go up or down the list by a page; Home and End go to its ends
PgUp, PgDn       scroll the queue
/, F4            filter by name, session, user or command; Esc clears the filter
s, <, >, F6      sort by name, holders, waiters, longest wait or rate
r, I             reverse the order
a                show or hide idle locks
space            pause
q, F10           quit

HOLD, WAIT       how many requests hold the lock, and how many wait
LONGEST          the longest wait so far among those waiting
PER S            how many requests entered in a second
NOTE             marked: a holder died; STOPPED: a stopped process holds it up;
                 convoy: gmectl set LOCK --patience auto would speed it up
USER, PID        those of the first holder
LAST             a letter for the session at each look, # exclusive, . free

Press any key to go back.";
/// The lines that a queue needs besides its rows: its title, the legend, the heading and the position.
const AROUND_QUEUE: usize = 4;

type Lines = Vec<Line<'static>>;

pub fn draw(frame: &mut Frame, state: &mut State, colour: Colour) {
    let (width, height) = (usize::from(frame.area().width), usize::from(frame.area().height));
    let mut lines = head(state, width);
    lines.truncate((height / 3).max(1));
    let foot = (height >= 8).then(|| foot(state, width));
    let above_foot = height - foot.iter().len();
    if state.mode == Mode::Help {
        lines = HELP.lines().map(|line| cut(line, width).into()).collect();
    } else {
        lines.extend(body(state, width, above_foot.saturating_sub(lines.len())));
    }
    lines.resize(above_foot, Line::default());
    frame.render_widget(Text::from_iter(lines.into_iter().chain(foot)), frame.area());
    if !colour.0 {
        frame.buffer_mut().content.iter_mut().for_each(|cell| cell.fg = Color::Reset);
    }
}

fn alarm(text: &str, width: usize) -> Lines {
    wrap(text, width).into_iter().map(|line| Line::styled(line.to_owned(), ALARM)).collect()
}

fn head(state: &State, width: usize) -> Lines {
    let (report, counters) = (&state.report, &state.report.counters);
    let headline = format!("{}{}", if state.paused { "PAUSED  " } else { "" }, report.headline());
    let mut lines = vec![Line::from(if width > 8 { cut(&headline, width) } else { headline }).bold()];
    let mut alarms: Vec<_> =
        state.error.iter().map(|error| format!("out of date: {}", Plain(error))).collect();
    alarms.extend(report.alarms());
    for deadlock in &report.deadlocks {
        alarms.push(format!("{}:", deadlock.headline()));
        alarms.extend(deadlock.steps(Process::brief).iter().map(|step| format!("  {step}")));
    }
    lines.extend(alarms.iter().flat_map(|text| alarm(text, width)));
    let totals = [
        (counters.passages, "passage"),
        (counters.waits, "wait"),
        (counters.timeouts, "timeout"),
        (counters.deaths, "death"),
    ];
    lines.push(cut(&totals.map(|(number, noun)| count(number as usize, noun)).join(", "), width).into());
    lines
}

fn foot(state: &State, width: usize) -> Line<'static> {
    if state.mode != Mode::Filtering {
        return cut(KEYS, width).dim().into();
    }
    let typed = format!("filter: {}", Plain(&state.listing.filter));
    Line::from(vec![typed.bold(), " ".reversed(), "  Enter keeps it, Esc clears it".dim()])
}

/// The list takes what the queue leaves, but at least half. On a very small screen it takes all.
fn body(state: &mut State, width: usize, height: usize) -> Lines {
    let [mut list_window, mut queue_window] = state.windows;
    let (locks, chosen) = state.locks();
    let Some(&entry) = locks.get(chosen) else {
        let why =
            if state.listing.filter.is_empty() { "no lock is in use" } else { "no lock matches the filter" };
        return vec![Line::default(), why.into()];
    };
    let for_queue = if height < 12 { 0 } else { (entry.0.parties().count() + AROUND_QUEUE).min(height / 2) };
    let seen = list_window.settle(height.saturating_sub(for_queue + 2), locks.len(), Some(chosen));
    let mut lines = list(&locks[seen.clone()], chosen - seen.start, state, width);
    lines
        .push(rule(&format!("{}, {}", position("lock", seen, locks.len()), state.listing.describe()), width));
    if for_queue > 0 {
        let reader = Reader::Person { has_nodes: state.report.arenas.len() > 1 };
        lines.extend(queue(entry, reader, &mut queue_window, width, height - lines.len()));
    }
    state.windows = [list_window, queue_window];
    lines
}

fn position(noun: &str, seen: Range<usize>, length: usize) -> String {
    let more = |number, arrow| if number > 0 { format!(" ({arrow} {number} more)") } else { String::new() };
    let (above, below) = (more(seen.start, '↑'), more(length - seen.end, '↓'));
    format!("{noun}s {}-{} of {length}{above}{below}", seen.start + 1, seen.end)
}

fn rule(text: &str, width: usize) -> Line<'static> {
    let text = cut(&format!("── {text} "), width);
    format!("{text}{}", "─".repeat(width - text.width())).dim().into()
}

fn list(entries: &[Entry], chosen: usize, state: &State, width: usize) -> Lines {
    let locks: Vec<_> = entries.iter().map(|(lock, _)| *lock).collect();
    let rates = Column::new("PER S", Kind::Number, 6, entries.iter().map(|(_, past)| rate(past.rate)));
    // The timeline has a part of a wide screen for sure, and whatever the columns leave.
    let room = if width < 60 { width } else { width - width / 7 };
    let rows = grid::fitted(columns::of_locks(&locks, Some(rates)), room, 1);
    let past = width.saturating_sub(rows[0].width() + 1);
    let heading = format!("LAST {}", span(state.interval.as_secs_f64() * past as f64));
    let row = |(position, (row, (lock, timeline))): (usize, (&String, &Entry))| {
        let style = if lock.troubles().is_empty() { Style::new() } else { ALARM };
        let cells = Span::styled(row.clone(), if position == chosen { style.reversed() } else { style });
        [cells, " ".into()].into_iter().chain(timeline.last(past).map(mark)).collect()
    };
    let heading = format!("{} {}", rows[0], cut(&heading, past)).dim().into();
    std::iter::once(heading).chain(rows[1..].iter().zip(entries).enumerate().map(row)).collect()
}

fn queue((lock, timeline): Entry, reader: Reader, window: &mut Window, width: usize, height: usize) -> Lines {
    let named = timeline.legend.iter().map(|(letter, name)| (*letter, words::name(name)));
    let legend = named.chain([(EXCLUSIVE, "exclusive".into()), (FREE, "free".into())]);
    let legend = legend.flat_map(|(letter, name)| [mark(letter), format!(" {name}  ").dim()]);
    let title = format!("{}: {}", words::name(&lock.name), lock.summary());
    let mut lines: Lines =
        wrap(&title, width).into_iter().map(|line| line.to_owned().bold().into()).collect();
    lines.push(std::iter::once("timeline: ".dim()).chain(legend).collect());
    lines.extend(lock.warnings().take(2).flat_map(|warning| alarm(&warning, width)));

    let length = lock.parties().count();
    let seen = window.settle(height.saturating_sub(lines.len() + 2), length, None);
    let requests: Vec<_> = columns::placed(lock).skip(seen.start).take(seen.len()).collect();
    let style = |&(place, party): &Placed| match (party.process.stopped, place) {
        (true, _) => ALARM,
        (false, None) => Style::new().green(),
        (false, Some(_)) => Style::new(),
    };
    let styles = [Style::new().dim()].into_iter().chain(requests.iter().map(style));
    let rows = grid::fitted(columns::of_requests(lock, &requests, reader), width, 1);
    lines.extend(rows.into_iter().zip(styles).map(|(row, style)| Line::styled(row, style)));
    lines.extend((seen.len() < length).then(|| rule(&position("request", seen, length), width)));
    lines
}

fn mark(letter: char) -> Span<'static> {
    match letter {
        FREE => letter.to_string().dim(),
        EXCLUSIVE | ' ' => letter.to_string().into(),
        _ => letter.to_string().fg(TINTS[letter as usize % TINTS.len()]),
    }
}

fn rate(per_second: f64) -> String {
    match per_second {
        ..999.5 => format!("{per_second:.0}"),
        ..999_500.0 => format!("{:.0}k", per_second / 1e3),
        _ => format!("{:.1}M", per_second / 1e6),
    }
}
