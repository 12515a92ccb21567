//! Figures against their limits: a row for each, with a dot at the median and a bar across the range.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, BLUE, Decades, GRID, RED, font};

const TOP: i32 = 50;
const ROW: i32 = 20;
const WIDTH: i32 = 600;

/// One figure, on a scale where 1 is its limit and less is better.
pub struct Row {
    /// What it is.
    pub label: String,
    /// The least, the median and the greatest.
    pub shares: [f64; 3],
}

/// Draws `rows`.
pub fn svg(title: &str, rows: &[Row]) -> Result<String> {
    let left = 30 + 7 * rows.iter().map(|row| row.label.chars().count()).max().unwrap_or(0) as i32;
    let bottom = TOP + ROW * rows.len() as i32;
    let axis = Decades::around(rows.iter().flat_map(|row| row.shares).chain([1.0]));
    let x = |share| left + axis.place(share, WIDTH);
    canvas::svg(title, (left + WIDTH + 30, bottom + 30), |page| {
        for tick in axis.ticks() {
            let colour = if tick == 1.0 { BLACK } else { GRID };
            page.draw(&PathElement::new([(x(tick), TOP), (x(tick), bottom)], colour))?;
            page.draw_text(&tick.to_string(), &font(15, HPos::Center), (x(tick), bottom + 14))?;
        }
        for (index, &Row { ref label, shares: [least, median, most] }) in (0..).zip(rows) {
            let (y, colour) = (TOP + ROW * index + ROW / 2, if median <= 1.0 { BLUE } else { RED });
            page.draw_text(label, &font(15, HPos::Right), (left - 12, y))?;
            page.draw(&PathElement::new([(x(least), y), (x(most), y)], colour.stroke_width(2)))?;
            page.draw(&Circle::new((x(median), y), 4, colour.filled()))?;
        }
        Ok(())
    })
}
