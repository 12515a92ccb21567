//! Draws gme's dearest passage over those of its rivals, in a panel for each model of memory.

use anyhow::Result;

use super::measure::Row;
use super::meter::Model;
use crate::chart::lines::{Chart, Line, Panel};

/// gme with waiters that spin and that sleep, and the group locks of Maor and Taubenfeld's Table 1.
const USUAL: [&str; 7] =
    ["gme", "gme-parked", "joung", "hadzilacos", "jayanti-petrovic-tan", "danek-4.7", "he-read-write"];

/// The plot of the locks that are `named`, or else of the usual ones.
pub fn svg(rows: &[Row], named: &[String], sizes: &[usize]) -> Result<String> {
    let names: Vec<&str> =
        if named.is_empty() { USUAL.into() } else { named.iter().map(String::as_str).collect() };
    let chart = Chart {
        title: "Remote memory references in the costliest passage".into(),
        x_title: "processes".into(),
        columns: sizes.iter().map(|&size| ((size as f64).ln(), size.to_string())).collect(),
        y_title: "references",
        y_label: abbreviate,
        panels: Model::ALL.map(|model| panel(rows, model, &names, sizes)).into(),
    };
    chart.svg()
}

fn panel(rows: &[Row], model: Model, names: &[&str], sizes: &[usize]) -> Panel {
    let rows_of = |name| rows.iter().filter(move |row| row.algorithm == name && row.model == model);
    let unbounded: Vec<&str> =
        names.iter().copied().filter(|&name| rows_of(name).any(|row| row.unbounded)).collect();
    // One that is not drawn still has a line, so that each keeps its colour in both panels.
    let line = |name| {
        let value = |&size| {
            rows_of(name)
                .find(|row| row.processes == size && !unbounded.contains(&name))
                .map(|row| row.max as f64)
        };
        Line { name: name.into(), ours: name.starts_with("gme"), values: sizes.iter().map(value).collect() }
    };
    let title = match model {
        Model::Cc => "Cache-coherent memory",
        Model::Dsm => "Distributed shared memory",
    };
    let heading = (!unbounded.is_empty()).then(|| "Not drawn, since their cost has no bound:".into());
    let key = names
        .contains(&"gme-parked")
        .then(|| "In gme-parked every waiter sleeps; in the rest they spin.".into());
    let notes =
        key.into_iter().chain(heading).chain(unbounded.chunks(4).map(|names| names.join(", "))).collect();
    Panel { title: title.into(), lines: names.iter().copied().map(line).collect(), notes }
}

/// Shortens a power of ten.
fn abbreviate(count: f64) -> String {
    match count {
        ..1e3 => count.to_string(),
        ..1e6 => format!("{}k", count / 1e3),
        _ => format!("{}M", count / 1e6),
    }
}
