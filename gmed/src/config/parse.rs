//! From TOML to a [`Config`]. The tree is walked by hand so that every complaint has its line.

use std::net::SocketAddr;
use std::ops::Range;

use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use super::{Config, Problem, values};

const TOP: &[&str] = &["group", "locks", "seats", "metrics", "lock"];
const METRICS: &[&str] = &["listen"];
const LOCK: &[&str] = &["batch", "patience"];

pub(super) fn parse(text: &str) -> Result<Config, Problem> {
    let top = DeTable::parse(text).map_err(|error| syntax(text, &error))?;
    let mut config = Config::default();
    for entry in entries(text, top.get_ref()) {
        match entry.key() {
            "group" => config.group = Some(entry.word(values::group)?),
            "locks" => config.locks = Some(entry.word(values::count)?),
            "seats" => config.seats = Some(entry.word(values::count)?),
            "metrics" => config.metrics = metrics(&entry)?,
            "lock" => locks(&entry, &mut config)?,
            _ => return Err(entry.unknown(TOP)),
        }
    }
    Ok(config)
}

fn metrics(table: &Entry) -> Result<Option<SocketAddr>, Problem> {
    let mut address = None;
    for entry in table.table("[metrics], then listen = \"127.0.0.1:9464\"")? {
        match entry.key() {
            "listen" => address = entry.word(values::endpoint)?.0,
            _ => return Err(entry.unknown(METRICS)),
        }
    }
    Ok(address)
}

fn locks(table: &Entry, config: &mut Config) -> Result<(), Problem> {
    const FORM: &str = "[lock.NAME], then batch = \"30s\"";
    if table.value.get_ref().is_integer() {
        return Err(table.problem("unknown key \"lock\"; did you mean \"locks\"?"));
    }
    for lock in table.table(FORM)? {
        let name = values::lock_name(lock.key()).map_err(|reason| lock.problem(reason))?;
        for entry in lock.table(FORM)? {
            let policy = config.policies.entry(name.clone()).or_default();
            match entry.key() {
                "batch" => policy.batch = Some(entry.word(values::batch)?),
                "patience" => policy.auto_patience = Some(entry.word(values::patience)?),
                part if entry.value.get_ref().is_table() => {
                    let cure = format!("a lock name with a dot needs quotes: [lock.\"{name}.{part}\"]");
                    return Err(entry.problem(cure));
                }
                _ => return Err(entry.unknown(LOCK)),
            }
        }
    }
    Ok(())
}

fn syntax(text: &str, error: &toml::de::Error) -> Problem {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or_default();
    // Web pages and word processors put in characters that look like the ones TOML wants.
    let lookalike = line.chars().find(|&c| "“”‘’".contains(c) || (c.is_whitespace() && !c.is_ascii()));
    let message = error.message();
    match lookalike.map(u32::from) {
        Some(code) => Problem::after(before, format!("{message}; retype the U+{code:04X} in plain ASCII")),
        None => Problem::after(before, message),
    }
}

/// A table's entries in the file's order, so that the first mistake is the one reported.
fn entries<'a>(text: &'a str, table: &'a DeTable<'a>) -> Vec<Entry<'a>> {
    let mut entries: Vec<_> = table.iter().map(|(key, value)| Entry { text, key, value }).collect();
    entries.sort_by_key(|entry| entry.span().start);
    entries
}

struct Entry<'a> {
    text: &'a str,
    key: &'a Spanned<DeString<'a>>,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Entry<'a> {
    fn key(&self) -> &'a str {
        self.key.get_ref()
    }

    fn span(&self) -> Range<usize> {
        self.key.span()
    }

    fn problem(&self, message: impl Into<String>) -> Problem {
        Problem::after(self.text.get(..self.span().start).unwrap_or_default(), message)
    }

    /// Reads a string or an integer with the function that reads the flag of the same name.
    fn word<T>(&self, read: fn(&str) -> Result<T, String>) -> Result<T, Problem> {
        let outcome = match self.value.get_ref() {
            DeValue::String(word) => read(word),
            DeValue::Integer(digits) => match i128::from_str_radix(digits.as_str(), digits.radix()) {
                Ok(number) => read(&number.to_string()),
                Err(error) => Err(error.to_string()),
            },
            DeValue::Table(_) if self.key() == "locks" => Err("a lock's table is [lock.NAME]".to_owned()),
            other => Err(format!("expected a string or an integer, found {}", other.type_str())),
        };
        outcome.map_err(|reason| self.problem(format!("{}: {reason}", self.key())))
    }

    fn table(&self, form: &str) -> Result<Vec<Entry<'a>>, Problem> {
        match self.value.get_ref().as_table() {
            Some(table) => Ok(entries(self.text, table)),
            None => Err(self.problem(format!("{:?} must be a table: write {form}", self.key()))),
        }
    }

    fn unknown(&self, valid: &[&str]) -> Problem {
        let key = self.key();
        let lower = key.to_lowercase();
        let advice = match key {
            "group" | "locks" | "seats" => "it belongs above the first [table]".to_owned(),
            "listen" => "it belongs under [metrics]".to_owned(),
            "batch" | "patience" => "it belongs under [lock.NAME]".to_owned(),
            "segment" => "the segment is chosen by --segment or GME_SEGMENT".to_owned(),
            _ => {
                let likeness = |other: &&&str| strsim::jaro(&lower, other);
                let nearest = valid.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
                format!("the nearest valid key is {:?}", nearest.copied().unwrap_or_default())
            }
        };
        self.problem(format!("unknown key {key:?}; {advice}"))
    }
}
