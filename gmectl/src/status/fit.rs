//! Making text fit a terminal: cutting a cell with a sign, and wrapping a sentence. Knows nothing of locks.

use std::io::{self, IsTerminal};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Columns and lines.
#[derive(Clone, Copy)]
pub struct Size {
    pub width: usize,
    pub height: usize,
}

impl Size {
    /// What a terminal that does not know its size is taken to be.
    pub const USUAL: Self = Self { width: 80, height: 24 };

    /// That of the standard output, if it is a terminal.
    pub fn of_output() -> Option<Self> {
        let known = || ratatui::crossterm::terminal::size().ok().filter(|&(width, _)| width > 0);
        let size = |(width, height): (u16, u16)| Self { width: width.into(), height: height.into() };
        io::stdout().is_terminal().then(|| known().map_or(Self::USUAL, size))
    }
}

/// The length in bytes of the longest run of `characters` that fits `width`.
fn fitting(characters: impl Iterator<Item = char>, width: usize) -> usize {
    let mut used = 0;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    characters.take_while(fits).map(char::len_utf8).sum()
}

fn start(text: &str, width: usize) -> &str {
    &text[..fitting(text.chars(), width)]
}

/// `text`, or its start and `…`.
pub fn cut(text: &str, width: usize) -> String {
    match width {
        _ if text.width() <= width => text.into(),
        0 => String::new(),
        _ => format!("{}…", start(text, width - 1)),
    }
}

/// `name`, or its start, `…` and a later part: its end, or else where it differs from the likest of `others`.
pub fn cut_name<'a>(name: &str, others: impl Iterator<Item = &'a str>, width: usize) -> String {
    if name.width() <= width || width < 8 {
        return cut(name, width);
    }
    let common = |other: &str| -> usize {
        name.chars().zip(other.chars()).take_while(|(a, b)| a == b).map(|(a, _)| a.len_utf8()).sum()
    };
    let difference = others.filter(|&other| other != name).map(common).max().unwrap_or(0);
    let head = start(name, (width - 1) / 2);
    let room = width - 1 - head.width();
    let mut from = name.len() - fitting(name.chars().rev(), room);
    if (head.len()..from).contains(&difference) {
        from = difference - fitting(name[head.len()..difference].chars().rev(), room / 3);
    }
    format!("{head}…{}", cut(&name[from..], room))
}

/// `text` in lines of at most `width`, broken at spaces where it has any.
pub fn wrap(mut text: &str, width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    // A line must have room for the widest character, or none would ever be taken.
    let width = width.max(2);
    while text.width() > width {
        let space = start(text, width + 1).rfind(' ').filter(|&space| space > 0);
        let (line, rest) = text.split_at(space.unwrap_or(start(text, width).len()));
        lines.push(line);
        text = rest.strip_prefix(' ').unwrap_or(rest);
    }
    lines.push(text);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_are_cut_still_differ() {
        let names = ["nightly-backup-of-a-database-to-tape", "nightly-backup-of-b-database-to-tape", "x"];
        let shown = names.map(|name| cut_name(name, names.into_iter(), 16));
        assert_eq!(shown, ["nightly…f-a-dat…", "nightly…f-b-dat…", "x"]);
        assert_eq!(cut_name("models/llama/weights-00017", std::iter::empty(), 16), "models/…ts-00017");
    }

    #[test]
    fn nothing_is_wider_than_asked() {
        let text = "日本語の 名前 and some more words";
        for width in 2..40 {
            let cuts = [cut(text, width), cut_name(text, ["日本語の 名"].into_iter(), width)];
            assert!(cuts.iter().all(|cut| cut.width() <= width && (cut == text || cut.contains('…'))));
            let lines = wrap(text, width);
            assert!(lines.iter().all(|line| line.width() <= width), "{lines:?}");
            assert_eq!(lines.concat().replace(' ', ""), text.replace(' ', ""));
        }
    }
}
