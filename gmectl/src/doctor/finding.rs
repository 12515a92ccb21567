//! One result of one check.

use serde::Serialize;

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
    Users,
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
    pub message: String,
    pub cure: Option<String>,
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
