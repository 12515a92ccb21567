//! Colour, and messages for the person at the terminal.

use std::env;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anstyle::Style;
use gme_shm::status::Plain;

/// Whether what goes to a stream is coloured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour(pub bool);

impl Colour {
    /// On for a terminal that is not dumb, or with `CLICOLOR_FORCE`. `NO_COLOR` overrides both.
    pub fn of(stream: &impl IsTerminal) -> Self {
        let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
        let capable = || stream.is_terminal() && env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self(!is_set("NO_COLOR") && (is_set("CLICOLOR_FORCE") || capable()))
    }

    /// `text` in `style`, or plain. Pad it first: the escapes would count as width.
    pub fn paint(self, style: Style, text: impl Display) -> String {
        if self.0 { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}

/// Says something on stderr, in one write so that the lines of several processes do not mix.
pub fn note(message: impl Display) {
    let name = Colour::of(&io::stderr()).paint(Style::new().bold(), "gmectl:");
    let _ = io::stderr().write_all(format!("{name} {}\n", harmless(&message.to_string())).as_bytes());
}

/// `text` with an escape for each character that could drive a terminal, but for the ends of its lines.
pub fn harmless(text: &str) -> String {
    text.split('\n').map(|line| Plain(line).to_string()).collect::<Vec<_>>().join("\n")
}
