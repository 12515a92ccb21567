//! Dot plots: a labelled row for each lock or goal, a dot at the median, and a bar across the range.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::unit::Unit;
use crate::timed::stats::Spread;

const FONT: &str = "sans-serif";
const HEADER: i32 = 64;
const CAPTION: i32 = 28;
const AXIS: i32 = 34;
const GAP: i32 = 26;
const PLOT_WIDTH: i32 = 1080;
const PANELS_ACROSS: usize = 3;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Panels that have their rows and their colours in common.
pub struct Chart {
    /// The heading.
    pub title: String,
    /// The rows' labels.
    pub rows: Vec<String>,
    /// What each colour stands for.
    pub colours: Vec<String>,
    /// The panels.
    pub panels: Vec<Panel>,
}

/// One quantity.
pub struct Panel {
    /// Its name.
    pub title: &'static str,
    /// Its unit.
    pub unit: Unit,
    /// Whether its axis is logarithmic. If not, it starts at zero.
    pub logarithmic: bool,
    /// A value to mark with a line.
    pub limit: Option<f64>,
    /// The figures.
    pub dots: Vec<Dot>,
}

/// One figure.
pub struct Dot {
    /// An index into [`Chart::rows`].
    pub row: usize,
    /// An index into [`Chart::colours`].
    pub colour: usize,
    /// Where it lies.
    pub value: Spread,
}

impl Chart {
    /// Draws it.
    pub fn svg(&self) -> Result<String> {
        let labels = 24 + 7 * self.rows.iter().map(|row| row.chars().count()).max().unwrap_or(0) as i32;
        let across = self.panels.len().clamp(1, PANELS_ACROSS);
        let (width, height) = (PLOT_WIDTH / across as i32, CAPTION + self.row_top(self.rows.len()) + AXIS);
        let page_height = HEADER + height * self.panels.len().div_ceil(across) as i32;

        let mut svg = String::new();
        let size = ((labels + PLOT_WIDTH) as u32, page_height as u32);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        self.draw_header(&page)?;
        for (line, panels) in (0..).zip(self.panels.chunks(across)) {
            let top = HEADER + line * height + CAPTION;
            for (row, label) in self.rows.iter().enumerate() {
                write(
                    &page,
                    label,
                    (labels, top + self.row_top(row) + self.row_top(1) / 2),
                    15,
                    HPos::Right,
                )?;
            }
            for (column, panel) in (0..).zip(panels) {
                self.draw_panel(&page, panel, (labels + column * width + GAP, top), width - 2 * GAP)?;
            }
        }
        page.present()?;
        drop(page);
        Ok(svg)
    }

    fn row_top(&self, row: usize) -> i32 {
        row as i32 * (12 + 5 * self.colours.len() as i32)
    }

    fn draw_header(&self, page: &Area) -> Result<()> {
        write(page, &self.title, (16, 20), 22, HPos::Left)?;
        let mut x = 22;
        for (name, colour) in self.colours.iter().zip(COLOURS.iter().cycle()) {
            page.draw(&Circle::new((x, 48), 4, colour.filled()))?;
            write(page, name, (x + 10, 48), 16, HPos::Left)?;
            x += 40 + 7 * name.chars().count() as i32;
        }
        Ok(())
    }

    fn draw_panel(&self, page: &Area, panel: &Panel, (left, top): (i32, i32), width: i32) -> Result<()> {
        let bottom = top + self.row_top(self.rows.len());
        let ticks = panel.ticks();
        let position = |value: f64| if panel.logarithmic { value.max(ticks[0]).log10() } else { value };
        let (low, high) = (position(ticks[0]), position(ticks[ticks.len() - 1]));
        let x = |value| left + ((position(value) - low) / (high - low) * f64::from(width)).round() as i32;

        write(page, panel.title, (left + width / 2, top - CAPTION / 2), 17, HPos::Center)?;
        for row in (0..self.rows.len()).step_by(2) {
            let corners = [(left, top + self.row_top(row)), (left + width, top + self.row_top(row + 1))];
            page.draw(&Rectangle::new(corners, BLACK.mix(0.05).filled()))?;
        }
        let label_every = (ticks.len() * 55).div_ceil(width as usize);
        for (index, &tick) in ticks.iter().enumerate() {
            page.draw(&PathElement::new([(x(tick), top), (x(tick), bottom)], BLACK.mix(0.15)))?;
            if index % label_every == 0 {
                write(page, &panel.unit.show_round(tick), (x(tick), bottom + 12), 14, HPos::Center)?;
            }
        }
        if let Some(limit) = panel.limit {
            page.draw(&PathElement::new([(x(limit), top), (x(limit), bottom)], BLACK.stroke_width(2)))?;
        }
        for &Dot { row, colour, value } in &panel.dots {
            let y = top + self.row_top(row) + 8 + 5 * colour as i32;
            let colour = COLOURS[colour % COLOURS.len()];
            page.draw(&PathElement::new([(x(value.min), y), (x(value.max), y)], colour.stroke_width(2)))?;
            page.draw(&Circle::new((x(value.median), y), 3, colour.filled()))?;
        }
        Ok(())
    }
}

impl Panel {
    /// At least two round values that enclose all figures.
    fn ticks(&self) -> Vec<f64> {
        let values = self.dots.iter().flat_map(|dot| [dot.value.min, dot.value.max]).chain(self.limit);
        let values = values.filter(|value| value.is_normal());
        let least = values.clone().reduce(f64::min).unwrap_or(1.0);
        let most = values.reduce(f64::max).unwrap_or(1.0);
        if self.logarithmic {
            let first = least.log10().floor() as i32;
            return (first..=(most.log10().ceil() as i32).max(first + 1)).map(|n| 10_f64.powi(n)).collect();
        }
        let step = 2_f64.powf((most / 5.0).log2().ceil()).max(0.25);
        (0..=(most / step).ceil() as i32).map(|n| f64::from(n) * step).collect()
    }
}

fn write(page: &Area, text: &str, at: (i32, i32), size: i32, anchor: HPos) -> Result<()> {
    let style = TextStyle::from((FONT, size)).pos(Pos::new(anchor, VPos::Center));
    Ok(page.draw_text(text, &style, at)?)
}
