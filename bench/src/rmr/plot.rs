//! Draws the worst counts as a grid of small charts, one for each lock, all on the same logarithmic axes.

use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::measure::Row;
use super::meter::Model;

const COLUMNS: usize = 6;
const PANEL: (u32, u32) = (220, 170);
const HEADER: u32 = 64;
const FONT: &str = "sans-serif";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn colour(model: Model) -> RGBColor {
    match model {
        Model::Cc => RGBColor(0, 114, 178),
        Model::Dsm => RGBColor(213, 94, 0),
    }
}

/// Writes the plot of `rows` to `path`, as SVG. The mutexes under the reductions are left out.
pub fn draw(rows: &[Row], path: &Path) -> Result<()> {
    let rows: Vec<&Row> = rows.iter().filter(|row| !row.algorithm.ends_with("/mutex")).collect();
    let locks: Vec<&[&Row]> = rows.chunk_by(|a, b| a.algorithm == b.algorithm).collect();
    let widest = rows.iter().map(|row| row.processes).max().unwrap_or(0).max(4).next_power_of_two();
    let highest = rows.iter().map(|row| row.max).max().unwrap_or(0).max(50) * 2;

    let lines = locks.len().div_ceil(COLUMNS).max(1);
    let size = (PANEL.0 * COLUMNS as u32, HEADER + PANEL.1 * lines as u32);
    let page = SVGBackend::new(path, size).into_drawing_area();
    page.fill(&WHITE)?;
    let (header, grid) = page.split_vertically(HEADER);
    draw_header(&header)?;
    for (area, rows) in grid.split_evenly((lines, COLUMNS)).iter().zip(locks) {
        draw_panel(area, rows, widest as u64, highest)?;
    }
    Ok(page.present()?)
}

fn draw_header(area: &Area) -> Result<()> {
    let title = "Remote references in the dearest passage, against the number of processes";
    area.draw(&Text::new(title, (16, 12), (FONT, 22)))?;
    let key = [
        (16, "cache-coherent", colour(Model::Cc)),
        (140, "distributed shared memory", colour(Model::Dsm)),
        (350, "dashed: a wait pays on every round, so the true worst case is unbounded", BLACK),
    ];
    for (x, text, colour) in key {
        area.draw(&Text::new(text, (x, 40), (FONT, 16).into_font().color(&colour)))?;
    }
    Ok(())
}

fn draw_panel(area: &Area, rows: &[&Row], widest: u64, highest: u64) -> Result<()> {
    let mut chart = ChartBuilder::on(area)
        .caption(&rows[0].algorithm, (FONT, 16))
        .margin(8)
        .margin_right(14)
        .x_label_area_size(18)
        .y_label_area_size(36)
        .build_cartesian_2d((2..widest).log_scale().base(2.0), (1..highest).log_scale())?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.1))
        .y_labels(8)
        .y_label_formatter(&|&count| abbreviate(count))
        .label_style((FONT, 12))
        .draw()?;
    for model in Model::ALL {
        let rows = rows.iter().filter(|row| row.model == model);
        let points: Vec<_> = rows.clone().map(|row| (row.processes as u64, row.max.max(1))).collect();
        let stroke = colour(model).stroke_width(2);
        if rows.clone().any(|row| row.unbounded) {
            chart.draw_series(DashedLineSeries::new(points.clone(), 4, 4, stroke))?;
        } else {
            chart.draw_series(LineSeries::new(points.clone(), stroke))?;
        }
        chart.draw_series(points.into_iter().map(|point| Circle::new(point, 2, colour(model).filled())))?;
    }
    Ok(())
}

/// Shortens a power of ten.
fn abbreviate(count: u64) -> String {
    match count {
        ..1_000 => count.to_string(),
        1_000..1_000_000 => format!("{}k", count / 1_000),
        _ => format!("{}M", count / 1_000_000),
    }
}
