//! Showing what another process wrote, so that it cannot pass for anything but text.

use std::fmt::{self, Write};

use super::Process;

/// Displays a name or a command line with `\u{…}` for each character that could drive a terminal, begin a line,
/// reverse the text around it, or hide.
///
/// ```
/// use gme_shm::status::Plain;
///
/// assert_eq!(Plain("café\u{202e}\n").to_string(), r"café\u{202e}\u{a}");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Plain<'a>(pub &'a str);

impl Plain<'_> {
    /// Whether `character` is shown as an escape.
    pub fn escapes(character: char) -> bool {
        character.is_control()
            || matches!(character,
                '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}' | '\u{e0000}'..='\u{e007f}')
    }
}

impl fmt::Display for Plain<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|character| match Self::escapes(character) {
            true => write!(formatter, "{}", character.escape_unicode()),
            false => formatter.write_char(character),
        })
    }
}

/// `pid 41 (train)`, on one line that is safe to log.
impl fmt::Display for Process {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.pid {
            Some(pid) => write!(formatter, "pid {pid}")?,
            None => write!(formatter, "process {} of another PID namespace", self.own_pid)?,
        }
        write!(formatter, " ({})", Plain(&self.command))
    }
}
