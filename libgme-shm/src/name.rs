//! What may name a lock, a session or a segment. A bad name is refused, never repaired.

use crate::error::Error;

/// The longest name of a lock or a session, in bytes.
pub const MAX_NAME: usize = 255;
/// Leaves room for the prefix in a file's name.
const MAX_SEGMENT_NAME: usize = 250;
/// The longest name of a segment that is a path.
pub(crate) const MAX_PATH: usize = 4095;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Lock,
    Session,
    Segment,
}

pub(crate) fn check(kind: Kind, bytes: &[u8]) -> Result<&str, Error> {
    let (what, longest) = match kind {
        Kind::Lock => ("lock", MAX_NAME),
        Kind::Session => ("session", MAX_NAME),
        Kind::Segment if bytes.contains(&b'/') => ("segment", MAX_PATH),
        Kind::Segment => ("segment", MAX_SEGMENT_NAME),
    };
    let problem = match std::str::from_utf8(bytes) {
        _ if bytes.is_empty() => "is empty".into(),
        _ if bytes.len() > longest => format!("is longer than {longest} bytes"),
        Err(_) => "is not UTF-8".into(),
        Ok(name) if name.contains(char::is_control) => format!("{name:?} has a control character"),
        Ok(name) => return Ok(name),
    };
    Err(Error::BadName { what, problem })
}

/// Checks a lock's name without opening it.
pub fn check_lock_name(name: &[u8]) -> Result<&str, Error> {
    check(Kind::Lock, name)
}

/// Checks a session's name without making a request.
pub fn check_session_name(name: &[u8]) -> Result<&str, Error> {
    check(Kind::Session, name)
}
