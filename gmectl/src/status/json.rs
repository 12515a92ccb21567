//! JSON that gives every name exactly, and is still safe to look at in a terminal.

use std::io::{self, Write};

use gme_shm::status::Plain;
use serde::Serialize;

pub fn write(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let text = serde_json::to_string_pretty(value)?;
    // Only a string can hold such a character, and there an escape means the same.
    let is_unsafe = |character: char| character > '~' && Plain::escapes(character);
    let mut written = 0;
    for (start, found) in text.match_indices(is_unsafe) {
        out.write_all(&text.as_bytes()[written..start])?;
        found.encode_utf16().try_for_each(|unit| write!(out, "\\u{unit:04x}"))?;
        written = start + found.len();
    }
    writeln!(out, "{}", &text[written..])
}
