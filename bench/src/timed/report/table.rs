//! A table that prints as plain text or as Markdown.

/// A title, rows of cells, and remarks that are too long for a cell.
pub struct Table {
    title: String,
    rows: Vec<Vec<String>>,
    notes: Vec<String>,
}

impl Table {
    /// A table with only its header.
    pub fn new(title: impl Into<String>, header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            title: title.into(),
            rows: vec![header.into_iter().map(Into::into).collect()],
            notes: Vec::new(),
        }
    }

    /// Adds a row. Cells missing at its end are blank.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let mut row: Vec<String> = cells.into_iter().collect();
        row.resize(self.rows[0].len(), String::new());
        self.rows.push(row);
    }

    /// Adds a remark below the table.
    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// For a terminal, with the columns lined up.
    pub fn plain(&self) -> String {
        let width =
            |column: usize| self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells: String =
                row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
            format!("{}\n", cells.trim_end())
        };
        format!("{}\n\n{}{}\n", self.title, self.rows.iter().map(line).collect::<String>(), self.remarks())
    }

    /// For the docs.
    pub fn markdown(&self) -> String {
        let mut lines: Vec<String> =
            self.rows.iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
        lines.insert(1, format!("|{}\n", "---|".repeat(self.rows[0].len())));
        format!("### {}\n\n{}{}\n", self.title, lines.concat(), self.remarks())
    }

    fn remarks(&self) -> String {
        let list: String = self.notes.iter().map(|note| format!("- {note}\n")).collect();
        if list.is_empty() { list } else { format!("\n{list}") }
    }
}
