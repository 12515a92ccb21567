//! One result of one check.

use anstyle::AnsiColor;
use gme_shm::status::Plain;
use serde::Serialize;

use crate::output::Colour;

/// What was looked at, in the order of printing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    Segment,
    Permissions,
    Versions,
    Space,
    Capacity,
    Daemon,
    Logind,
    Deleted,
    Numa,
    Locks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// Locks work, but slowly or at risk.
    Warning,
    /// Something does not work now.
    Fault,
}

#[derive(Serialize)]
pub struct Finding {
    pub check: Check,
    pub level: Level,
    message: String,
    cure: Option<String>,
}

impl Check {
    pub fn ok(self, message: impl Into<String>) -> Finding {
        Finding { check: self, level: Level::Ok, message: message.into(), cure: None }
    }

    pub fn warning(self, message: impl Into<String>, cure: impl Into<String>) -> Finding {
        Finding { level: Level::Warning, cure: Some(cure.into()), ..self.ok(message) }
    }

    pub fn fault(self, message: impl Into<String>, cure: impl Into<String>) -> Finding {
        Finding { level: Level::Fault, ..self.warning(message, cure) }
    }
}

impl Finding {
    /// A line, and another for the cure.
    pub fn text(&self, colour: Colour) -> String {
        let (level, tint) = match self.level {
            Level::Ok => ("ok     ", AnsiColor::Green),
            Level::Warning => ("warning", AnsiColor::Yellow),
            Level::Fault => ("FAULT  ", AnsiColor::Red),
        };
        let (level, check) =
            (colour.paint(tint.on_default(), level), format!("{:?}", self.check).to_lowercase());
        let cure = self.cure.as_deref().map(|cure| format!("\n{:22}cure: {}", "", Plain(cure)));
        format!("{level}  {check:11}  {}{}", Plain(&self.message), cure.unwrap_or_default())
    }
}
