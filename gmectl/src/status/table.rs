//! A report as text for people.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use gme_shm::status::Plain;
use unicode_width::UnicodeWidthStr;

use super::report::{Lock, Report};
use super::words::{COLUMNS, Row, count};
use crate::output::Colour;

const ALARM: Style = AnsiColor::Red.on_default().bold();
/// A longer cell pushes its own row out of line, so that it need not widen all the others.
const WIDEST: usize = 40;

pub fn write(
    out: &mut impl Write,
    report: &Report,
    only: Option<&str>,
    all: bool,
    colour: Colour,
) -> io::Result<()> {
    writeln!(out, "{}", report.headline())?;
    if let Some(warning) = report.retirement() {
        writeln!(out, "{}", colour.paint(ALARM, warning))?;
    }
    let (shown, hidden): (Vec<_>, Vec<_>) =
        report.locks.iter().partition(|lock| all || only.is_some() || !lock.is_idle());
    shown.iter().try_for_each(|lock| write_lock(out, lock, colour))?;
    match only {
        Some(name) if shown.is_empty() => writeln!(out, "\n{}: free", Plain(name))?,
        None if !hidden.is_empty() => {
            writeln!(out, "\n{} (shown by --all)", count(hidden.len(), "idle lock"))?
        }
        None if shown.is_empty() => writeln!(out, "\nno locks")?,
        _ => {}
    }
    // Last, where a long queue does not scroll them away.
    for deadlock in &report.deadlocks {
        writeln!(out, "\n{}:", colour.paint(ALARM, deadlock.headline()))?;
        deadlock.steps(ToString::to_string).iter().try_for_each(|step| writeln!(out, "  {step}"))?;
    }
    Ok(())
}

fn write_lock(out: &mut impl Write, lock: &Lock, colour: Colour) -> io::Result<()> {
    writeln!(out, "\n{}: {}", colour.paint(Style::new().bold(), Plain(&lock.name)), lock.summary())?;
    lock.warnings().try_for_each(|warning| writeln!(out, "  {}", colour.paint(ALARM, warning)))?;
    let rows: Vec<_> = lock.rows().collect();
    if rows.is_empty() {
        return Ok(());
    }
    let widths = widths(&rows, WIDEST);
    writeln!(out, "{}", colour.paint(Style::new().dimmed(), line(&COLUMNS, &widths)))?;
    for Row { cells, holds, stopped } in &rows {
        let style = match (stopped, holds) {
            (true, _) => ALARM,
            (false, true) => AnsiColor::Green.on_default(),
            (false, false) => Style::new(),
        };
        writeln!(out, "{}", colour.paint(style, line(cells, &widths)))?;
    }
    Ok(())
}

/// What each column needs on a terminal, up to `widest`.
pub fn widths(rows: &[Row], widest: usize) -> [usize; COLUMNS.len()] {
    std::array::from_fn(|column| {
        rows.iter().map(|row| row.cells[column].width()).fold(COLUMNS[column].len(), usize::max).min(widest)
    })
}

fn line(cells: &[impl AsRef<str>], widths: &[usize]) -> String {
    let mut line = String::new();
    for (cell, width) in cells.iter().map(AsRef::as_ref).zip(widths) {
        line.extend(["  ", cell, &" ".repeat(width.saturating_sub(cell.width()))]);
    }
    line.trim_end().into()
}
