//! Refreshes the counts in the tables of a Markdown page.
//!
//! A cell is refreshed if its row begins with a lock's name in backquotes, its column is headed like `CC 64`,
//! `DSM 4` or `CC 64 mean`, and that count has been measured. All else stays as it is.

use super::measure::Row;
use super::meter::Model;

pub fn refresh(page: &str, rows: &[Row]) -> String {
    let mut headings = Vec::new();
    let mut refreshed = String::new();
    for line in page.lines() {
        let cells: Vec<&str> = line.split('|').collect();
        if !line.starts_with('|') {
            headings.clear();
        } else if headings.is_empty() {
            headings.clone_from(&cells);
        }
        let name = cells.get(1).and_then(|cell| cell.trim().strip_prefix('`')?.strip_suffix('`'));
        let cell = |(column, old): (usize, &&str)| {
            let new = name.zip(headings.get(column)).and_then(|(name, heading)| figure(rows, name, heading));
            new.map_or_else(|| (*old).to_owned(), |new| format!(" {new} "))
        };
        refreshed += &cells.iter().enumerate().map(cell).collect::<Vec<_>>().join("|");
        refreshed.push('\n');
    }
    refreshed
}

fn figure(rows: &[Row], name: &str, heading: &str) -> Option<String> {
    let mut words = heading.split_whitespace();
    let model = match words.next()? {
        "CC" => Model::Cc,
        "DSM" => Model::Dsm,
        _ => return None,
    };
    let processes: usize = words.next()?.parse().ok()?;
    let row =
        rows.iter().find(|row| (&*row.algorithm, row.model, row.processes) == (name, model, processes))?;
    Some(match words.next() {
        _ if row.unbounded => "∞".to_owned(),
        Some("mean") => format!("{:.0}", row.mean),
        _ => row.max.to_string(),
    })
}
