//! A table that fits a width. Columns that can be spared go first, and then the long cells are cut.

use unicode_width::UnicodeWidthStr;

use super::fit::{cut, cut_name};

/// In a pipe, a longer cell pushes its own row out of line, so that it need not widen all the others.
const WIDEST_IN_A_PIPE: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Never cut.
    Word,
    /// Never cut, and set to the right.
    Number,
    /// May be cut, to this width before any column goes, and so that two still differ.
    Name(usize),
    /// May lose its end, to this width before any column goes.
    Text(usize),
}

pub struct Column {
    heading: &'static str,
    kind: Kind,
    /// Where room is short, the column with the highest goes first. One with 0 stays.
    spare: u8,
    cells: Vec<String>,
}

impl Column {
    pub fn new(heading: &'static str, kind: Kind, spare: u8, cells: impl Iterator<Item = String>) -> Self {
        Self { heading, kind, spare, cells: cells.collect() }
    }

    fn full_width(&self) -> usize {
        self.cells.iter().map(|cell| cell.width()).fold(self.heading.len(), usize::max)
    }

    fn least_width(&self) -> usize {
        match self.kind {
            Kind::Name(least) | Kind::Text(least) => self.full_width().min(least),
            Kind::Word | Kind::Number => self.full_width(),
        }
    }

    fn cut(&mut self, width: usize) {
        let mut sorted: Vec<_> = self.cells.iter().map(String::as_str).collect();
        sorted.sort_unstable();
        sorted.dedup();
        let cut = |cell: &String| match self.kind {
            Kind::Name(_) => {
                // The names most like it lie beside it.
                let before = sorted.partition_point(|other| *other < cell.as_str()).saturating_sub(1);
                cut_name(cell, sorted[before..].iter().copied().take(3), width)
            }
            _ => cut(cell, width),
        };
        self.cells = self.cells.iter().map(cut).collect();
    }
}

/// The heading and then each row, all of one width, which is at most `width`. A column of blanks is left out.
pub fn fitted(mut columns: Vec<Column>, width: usize, gap: usize) -> Vec<String> {
    columns.retain(|column| column.cells.iter().any(|cell| !cell.is_empty()));
    let total = |widths: &[usize]| widths.iter().map(|width| width + gap).sum::<usize>().saturating_sub(gap);
    let mut widths: Vec<_> = columns.iter().map(Column::least_width).collect();
    while total(&widths) > width
        && let Some(at) =
            (0..columns.len()).filter(|&at| columns[at].spare > 0).max_by_key(|&at| columns[at].spare)
    {
        columns.remove(at);
        widths.remove(at);
    }
    let full: Vec<_> = columns.iter().map(Column::full_width).collect();
    let flexible =
        || (0..columns.len()).filter(|&at| matches!(columns[at].kind, Kind::Name(_) | Kind::Text(_)));
    while total(&widths) > width
        && let Some(widest) = flexible().filter(|&at| widths[at] > 4).max_by_key(|&at| widths[at])
    {
        widths[widest] -= 1;
    }
    while total(&widths) < width
        && let Some(narrowest) = flexible().filter(|&at| widths[at] < full[at]).min_by_key(|&at| widths[at])
    {
        widths[narrowest] += 1;
    }
    columns.iter_mut().zip(&widths).for_each(|(column, &width)| column.cut(width));
    lines(&columns, &widths, gap).iter().map(|line| cut(line, width)).collect()
}

/// The heading and then each row, with nothing cut or left out.
pub fn whole(columns: Vec<Column>, gap: usize) -> Vec<String> {
    let widths: Vec<_> = columns.iter().map(|column| column.full_width().min(WIDEST_IN_A_PIPE)).collect();
    lines(&columns, &widths, gap)
}

fn lines(columns: &[Column], widths: &[usize], gap: usize) -> Vec<String> {
    let line = |row: Option<usize>| {
        let cell = |(column, &width): (&Column, &usize)| {
            let text = row.map_or_else(|| cut(column.heading, width), |row| column.cells[row].clone());
            let padding = " ".repeat(width.saturating_sub(text.width()));
            if column.kind == Kind::Number { padding + &text } else { text + &padding }
        };
        columns.iter().zip(widths).map(cell).collect::<Vec<_>>().join(&" ".repeat(gap))
    };
    let rows = 0..columns.first().map_or(0, |column| column.cells.len());
    std::iter::once(None).chain(rows.map(Some)).map(line).collect()
}
