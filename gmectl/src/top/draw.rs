//! The picture: alarms, the locks with their timelines, and the chosen lock's queue.

use gme_shm::status::Plain;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Row, Table, TableState};

use super::state::State;
use super::timeline::{EXCLUSIVE, FREE, Timeline};
use crate::output::Colour;
use crate::status::report::{Lock, Party, Process};
use crate::status::table::widths;
use crate::status::words::{self, COLUMNS, count, span};

const ALARM: Style = Style::new().fg(Color::Red).bold();
const TINTS: [Color; 5] = [Color::Cyan, Color::Yellow, Color::Magenta, Color::Green, Color::Blue];
const KEYS: &str = "q quit   up/down lock   PgUp/PgDn queue   a idle locks   space pause";

pub fn draw(frame: &mut Frame, state: &mut State, colour: Colour) {
    let area = frame.area();
    let (locks, chosen) = state.locks();
    let head = head(state);
    let head_height = head.len().min(usize::from(area.height / 3).max(1)) as u16;
    let [top, body, bottom] =
        Layout::vertical([Length(head_height), Fill(1), Length((area.height >= 8).into())]).areas(area);
    frame.render_widget(Text::from(head), top);
    frame.render_widget(KEYS.dim(), bottom);

    // On a very small screen the list gets it all.
    let room = if body.height < 9 { body.height } else { body.height / 2 };
    let [list, _, queue] =
        Layout::vertical([Length((locks.len() + 1).min(room.into()) as u16), Length(1), Fill(1)]).areas(body);
    if let Some(&(lock, timeline)) = locks.get(chosen) {
        draw_locks(frame, list, &locks, chosen, state);
        (state.scroll, state.page) = draw_queue(frame, queue, lock, timeline, state.scroll);
    } else {
        frame.render_widget("no lock is in use", list);
    }
    if !colour.0 {
        for cell in &mut frame.buffer_mut().content {
            cell.fg = Color::Reset;
        }
    }
}

fn head(state: &State) -> Vec<Line<'static>> {
    let (report, counters) = (&state.report, &state.report.counters);
    let paused = if state.paused { "PAUSED  " } else { "" };
    let mut lines = vec![Line::from(vec![paused.bold(), report.headline().bold()])];
    let mut alarm = |text: String| lines.push(Line::styled(text, ALARM));
    state.error.iter().for_each(|error| alarm(format!("out of date: {}", Plain(error))));
    report.retirement().into_iter().for_each(&mut alarm);
    for deadlock in &report.deadlocks {
        alarm(format!("{}:", deadlock.headline()));
        deadlock.steps(Process::brief).iter().for_each(|step| alarm(format!("  {step}")));
    }
    let totals = [
        (counters.passages, "passage"),
        (counters.waits, "wait"),
        (counters.timeouts, "timeout"),
        (counters.deaths, "death"),
    ];
    lines.push(totals.map(|(number, noun)| count(number as usize, noun)).join(", ").into());
    lines.push(Line::default());
    lines
}

fn draw_locks(frame: &mut Frame, area: Rect, locks: &[(&Lock, &Timeline)], chosen: usize, state: &State) {
    let name = (area.width / 7).clamp(11, 32);
    let mut columns = vec![name + 1, name, 4, 5, 7, 6];
    // Each is followed by a gap. Those that do not fit go, and the timeline takes what is left.
    let used = |columns: &[u16]| columns.iter().map(|width| width + 1).sum::<u16>();
    while columns.len() > 1 && used(&columns) > area.width + 1 {
        columns.pop();
    }
    let past = if columns.len() == 6 { area.width.saturating_sub(used(&columns)) } else { 0 };
    columns.extend((past > 0).then_some(past));

    let number = |text: String| Line::from(text).right_aligned();
    let row = |&(lock, timeline): &(&Lock, &Timeline)| {
        let longest = lock.waiters.iter().map(|waiter| waiter.age_seconds).reduce(f64::max);
        let is_stopped = |party: &Party| party.process.stopped;
        let troubled = lock.warnings().next().is_some() || lock.holders.iter().any(is_stopped);
        let (flag, style) = if troubled { ('!', ALARM) } else { (' ', Style::new()) };
        Row::new([
            Line::styled(format!("{flag}{}", Plain(&lock.name)), style),
            lock.holders.first().map_or("-".into(), |it| words::session(it.session.as_deref())).into(),
            number(lock.holders.len().to_string()),
            number(lock.waiters.len().to_string()),
            number(longest.map_or("-".into(), span)),
            number(rate(timeline.rate)),
            timeline.last(past.into()).map(mark).collect(),
        ])
    };
    let past_heading = format!("LAST {}", span(state.interval.as_secs_f64() * f64::from(past)));
    let numbers = ["HOLD", "WAIT", "LONGEST", "PER S"].map(|heading| number(heading.into()));
    let heading = [" LOCK".into(), "SESSION".into()].into_iter().chain(numbers).chain([past_heading.into()]);
    let table = Table::new(locks.iter().map(row), columns.into_iter().map(Length))
        .header(Row::new(heading).dim())
        .cell_highlight_style(Style::new().reversed());
    frame.render_stateful_widget(table, area, &mut TableState::new().with_selected_cell(Some((chosen, 0))));
}

/// Returns how far the queue is really scrolled, and how many of its rows fit.
fn draw_queue(
    frame: &mut Frame,
    area: Rect,
    lock: &Lock,
    timeline: &Timeline,
    scroll: usize,
) -> (usize, usize) {
    let mut title =
        vec![Line::from(vec![Plain(&lock.name).to_string().bold(), ": ".into(), lock.summary().into()])];
    let named = timeline.legend.iter().map(|(letter, name)| (*letter, Plain(name).to_string()));
    let legend = named.chain([(EXCLUSIVE, "exclusive".into()), (FREE, "free".into())]);
    let legend = legend.flat_map(|(letter, name)| [mark(letter), format!(" {name}  ").dim()]);
    title.push(std::iter::once("timeline: ".dim()).chain(legend).collect());
    title.extend(lock.warnings().take(3).map(|warning| Line::styled(warning, ALARM)));
    let [top, body] = Layout::vertical([Length(title.len() as u16), Fill(1)]).areas(area);
    frame.render_widget(Text::from(title), top);

    let page = usize::from(body.height.saturating_sub(1)).max(1);
    let scroll = scroll.min((lock.holders.len() + lock.waiters.len()).saturating_sub(page));
    let rows: Vec<_> = lock.rows().skip(scroll).take(page).collect();
    if !rows.is_empty() {
        let [fixed @ .., _] = widths(&rows, usize::from(area.width) * 2 / 5);
        let row = |words::Row { cells, holds, stopped }| match (stopped, holds) {
            (true, _) => Row::new(cells).style(ALARM),
            (false, true) => Row::new(cells).green(),
            (false, false) => Row::new(cells),
        };
        let columns = fixed.into_iter().map(|width| Length(width as u16)).chain([Fill(1)]);
        frame.render_widget(
            Table::new(rows.into_iter().map(row), columns).header(Row::new(COLUMNS).dim()),
            body,
        );
    }
    (scroll, page)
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
