//! What all charts have in common: the page, its text and colours, and a logarithmic axis.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Okabe and Ito's blue and vermilion, which colour-blind readers can tell apart.
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const RED: RGBColor = RGBColor(213, 94, 0);
pub const GRID: RGBColor = RGBColor(225, 225, 225);

pub type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Has `draw` fill a white page under `title`.
pub fn svg(
    title: &str,
    (width, height): (i32, i32),
    draw: impl FnOnce(&Page) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (width as u32, height as u32)).into_drawing_area();
    page.fill(&WHITE)?;
    page.draw_text(title, &font(23, HPos::Left), (16, 22))?;
    draw(&page)?;
    page.present()?;
    drop(page);
    Ok(svg)
}

pub fn font(size: i32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", size)).pos(Pos::new(anchor, VPos::Center))
}

/// An axis from one power of ten to a higher one.
pub struct Decades {
    first: i32,
    last: i32,
}

impl Decades {
    /// The shortest that takes in all `values`.
    pub fn around(values: impl Iterator<Item = f64> + Clone) -> Self {
        let powers = values.filter(|value| value.is_normal()).map(f64::log10);
        let first = powers.clone().reduce(f64::min).unwrap_or(0.0).floor() as i32;
        Self { first, last: (powers.reduce(f64::max).unwrap_or(0.0).ceil() as i32).max(first + 1) }
    }

    pub fn ticks(&self) -> impl Iterator<Item = f64> {
        (self.first..=self.last).map(|power| 10_f64.powi(power))
    }

    /// How far `value` lies along an axis of this `length`.
    pub fn place(&self, value: f64, length: i32) -> i32 {
        let part = (value.log10() - f64::from(self.first)) / f64::from(self.last - self.first);
        (part.max(0.0) * f64::from(length)).round() as i32
    }
}
