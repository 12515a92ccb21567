//! Writes up results: tables for the terminal, and JSON, Markdown and plots in a directory.

mod host;
mod table;
mod unit;

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

pub use host::Host;
pub use table::Table;
pub use unit::Unit;

/// Where one suite's results go.
pub struct Output {
    suite: &'static str,
    directory: PathBuf,
    json: bool,
    host: Host,
}

impl Output {
    /// Makes `directory` now, so that a bad one does not cost a whole run.
    pub fn new(suite: &'static str, directory: PathBuf, json: bool, host: Host) -> Result<Self> {
        let usable = fs::create_dir_all(&directory).and_then(|()| tempfile::tempfile_in(&directory));
        usable.with_context(|| format!("cannot write to {}", directory.display()))?;
        Ok(Self { suite, directory, json, host })
    }

    /// Tells a terminal what is being measured, on a line that the next one replaces.
    pub fn progress(&self, text: &str) {
        if io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r\x1b[K{text}");
        }
    }

    /// Prints a table, unless JSON was asked for.
    pub fn show(&self, table: &Table) -> Result<()> {
        self.progress("");
        if self.json { Ok(()) } else { print(&table.plain()) }
    }

    /// Writes a plot, named after the suite and `suffix`.
    pub fn plot(&self, suffix: &str, svg: &str) -> Result<()> {
        self.write(&format!("{suffix}.svg"), svg)
    }

    /// Writes the JSON and the Markdown. It fails after that if any of the cases did.
    pub fn finish(&self, results: &impl Serialize, tables: &[Table], failures: usize) -> Result<()> {
        #[derive(Serialize)]
        struct Document<'a, T> {
            suite: &'a str,
            host: &'a Host,
            results: T,
        }
        let document = Document { suite: self.suite, host: &self.host, results };
        let json = serde_json::to_string_pretty(&document)? + "\n";
        let markdown: String = tables.iter().map(Table::markdown).collect();
        self.write(".json", &json)?;
        self.write(".md", &format!("{}\n{markdown}", self.host))?;
        self.progress("");
        print(&if self.json { json } else { self.host.to_string() })?;
        eprintln!("wrote {}/{}*", self.directory.display(), self.suite);
        ensure!(failures == 0, "{failures} of the cases failed");
        Ok(())
    }

    fn write(&self, suffix: &str, text: &str) -> Result<()> {
        let path = self.directory.join(format!("{}{suffix}", self.suite));
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Prints `text`. A reader that has gone away is no reason to lose the files.
pub fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        printed => printed.context("cannot print the results"),
    }
}
