//! Lines over a logarithmic axis on which lower is better. Ours are drawn over the others, and each is named at its end.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, BLUE, Decades, GRID, Page, RED, font};

const TOP: i32 = 86;
const HEIGHT: i32 = 340;
const BOTTOM: i32 = TOP + HEIGHT;
const LEFT: i32 = 84;
const NAMES: i32 = 160;
const NAME_HEIGHT: i32 = 16;
const NOTE_HEIGHT: i32 = 18;
const OURS: [RGBColor; 3] = [BLUE, RED, RGBColor(0, 140, 100)];
/// Muted, so that ours stand out.
const OTHERS: [RGBColor; 4] =
    [RGBColor(70, 70, 70), RGBColor(150, 110, 160), RGBColor(150, 130, 70), RGBColor(130, 130, 130)];

/// Panels side by side, on the same axes.
pub struct Chart {
    /// The heading.
    pub title: String,
    /// What the horizontal axis shows.
    pub x_title: String,
    /// The columns: where each lies, on any scale, and its label.
    pub columns: Vec<(f64, String)>,
    /// What the vertical axis shows.
    pub y_title: &'static str,
    /// Writes a value of the vertical axis.
    pub y_label: fn(f64) -> String,
    /// The panels.
    pub panels: Vec<Panel>,
}

/// One set of lines.
pub struct Panel {
    /// What goes above it.
    pub title: String,
    /// The lines.
    pub lines: Vec<Line>,
    /// Lines of text that go below it.
    pub notes: Vec<String>,
}

/// One contender.
pub struct Line {
    /// Its name.
    pub name: String,
    /// Whether it is to stand out.
    pub ours: bool,
    /// Its value in each column, if it has one there.
    pub values: Vec<Option<f64>>,
}

/// A line in the page's coordinates.
struct Trace<'a> {
    name: &'a str,
    points: Vec<(i32, i32)>,
    colour: RGBColor,
    stroke: u32,
}

impl Chart {
    /// Draws it.
    pub fn svg(&self) -> Result<String> {
        let lines = self.panels.iter().flat_map(|panel| &panel.lines);
        let axis = Decades::around(lines.flat_map(|line| &line.values).flatten().copied());
        let width = if self.panels.len() == 1 { 560 } else { 280 };
        let notes = self.panels.iter().map(|panel| panel.notes.len() as i32).max().unwrap_or(0);
        let step = LEFT + width + NAMES;
        let size = (step * self.panels.len() as i32, BOTTOM + 62 + NOTE_HEIGHT * notes);
        canvas::svg(&self.title, size, |page| {
            for (index, panel) in (0..).zip(&self.panels) {
                let left = index * step + LEFT;
                let columns = self.place_columns(left, width);
                self.draw_frame(page, panel, &axis, &columns, (left, width))?;
                draw_traces(page, traces(panel, &axis, &columns), left + width)?;
            }
            Ok(())
        })
    }

    fn place_columns(&self, left: i32, width: i32) -> Vec<i32> {
        let places = self.columns.iter().map(|column| column.0);
        let (low, high) = (places.clone().fold(f64::MAX, f64::min), places.clone().fold(f64::MIN, f64::max));
        let part = |place: f64| if high > low { (place - low) / (high - low) } else { 1.0 };
        places.map(|place| left + (part(place) * f64::from(width)) as i32).collect()
    }

    fn draw_frame(
        &self,
        page: &Page,
        panel: &Panel,
        axis: &Decades,
        columns: &[i32],
        (left, width): (i32, i32),
    ) -> Result<()> {
        page.draw_text(&panel.title, &font(18, HPos::Left), (left, TOP - 26))?;
        for tick in axis.ticks() {
            let y = BOTTOM - axis.place(tick, HEIGHT);
            page.draw(&PathElement::new([(left, y), (left + width, y)], GRID))?;
            page.draw_text(&(self.y_label)(tick), &font(15, HPos::Right), (left - 8, y))?;
        }
        for (&x, (_, label)) in columns.iter().zip(&self.columns) {
            page.draw(&PathElement::new([(x, TOP), (x, BOTTOM)], GRID))?;
            page.draw_text(label, &font(15, HPos::Center), (x, BOTTOM + 16))?;
        }
        let upright = font(17, HPos::Center).transform(FontTransform::Rotate270);
        page.draw_text(
            &format!("{} (lower is better)", self.y_title),
            &upright,
            (left - 68, TOP + HEIGHT / 2),
        )?;
        page.draw_text(&self.x_title, &font(17, HPos::Center), (left + width / 2, BOTTOM + 38))?;
        for (index, note) in (0..).zip(&panel.notes) {
            page.draw_text(note, &font(15, HPos::Left), (left, BOTTOM + 64 + NOTE_HEIGHT * index))?;
        }
        Ok(())
    }
}

/// The lines that have a point, the topmost first.
fn traces<'a>(panel: &'a Panel, axis: &Decades, columns: &[i32]) -> Vec<Trace<'a>> {
    let mut traces = Vec::new();
    for (ours, colours, stroke) in [(true, &OURS[..], 3), (false, &OTHERS[..], 1)] {
        for (line, &colour) in panel.lines.iter().filter(|line| line.ours == ours).zip(colours.iter().cycle())
        {
            let point = |(&x, value): (&i32, &Option<f64>)| Some((x, BOTTOM - axis.place((*value)?, HEIGHT)));
            let mut points: Vec<_> = columns.iter().zip(&line.values).filter_map(point).collect();
            points.sort_unstable();
            traces.extend((!points.is_empty()).then_some(Trace { name: &line.name, points, colour, stroke }));
        }
    }
    traces
}

fn draw_traces(page: &Page, mut traces: Vec<Trace>, right: i32) -> Result<()> {
    for Trace { points, colour, stroke, .. } in traces.iter().rev() {
        page.draw(&PathElement::new(points.clone(), colour.stroke_width(*stroke)))?;
        for &point in points {
            page.draw(&Circle::new(point, 1 + stroke, colour.filled()))?;
        }
    }
    // From the bottom up, each name moves just enough to clear the one below.
    let end = |trace: &Trace| trace.points[trace.points.len() - 1];
    traces.sort_by_key(|trace| -end(trace).1);
    let mut y = i32::MAX;
    for trace in &traces {
        y = end(trace).1.min(y - NAME_HEIGHT);
        page.draw(&PathElement::new([end(trace), (right + 18, y)], trace.colour.mix(0.35)))?;
        let style = font(if trace.stroke > 1 { 18 } else { 15 }, HPos::Left).color(&trace.colour);
        page.draw_text(trace.name, &style, (right + 22, y))?;
    }
    Ok(())
}
