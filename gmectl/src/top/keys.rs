//! From a terminal's bytes to keys. What a key does is for `state` to say.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    /// Ctrl-C or Ctrl-\.
    Interrupt,
    /// Ctrl-Z.
    Suspend,
    Up,
    Down,
    Left,
    Right,
    PageUp,
    PageDown,
    Home,
    End,
    Enter,
    Escape,
    Backspace,
    Function(u8),
    Character(char),
}

/// Any other key is skipped, with the whole of its escape sequence.
pub fn parse(bytes: &[u8]) -> Vec<Key> {
    let text = String::from_utf8_lossy(bytes);
    let (mut text, mut keys) = (&*text, Vec::new());
    while let Some(first) = text.chars().next() {
        let length = match text.as_bytes() {
            [0x1b, b'[' | b'O', rest @ ..] => {
                rest.iter().position(|byte| (b'@'..=b'~').contains(byte)).map_or(text.len(), |last| last + 3)
            }
            _ => first.len_utf8(),
        };
        let key;
        (key, text) = text.split_at(length);
        keys.extend(match first {
            '\x1b' if length > 1 => sequence(&key[2..]),
            '\x1b' => Some(Key::Escape),
            '\x03' | '\x1c' => Some(Key::Interrupt),
            '\x1a' => Some(Key::Suspend),
            '\r' | '\n' => Some(Key::Enter),
            '\x7f' | '\x08' => Some(Key::Backspace),
            _ => (!first.is_control()).then_some(Key::Character(first)),
        });
    }
    keys
}

/// `rest` follows `ESC [` or `ESC O`.
fn sequence(rest: &str) -> Option<Key> {
    Some(match rest {
        "A" => Key::Up,
        "B" => Key::Down,
        "C" => Key::Right,
        "D" => Key::Left,
        "H" | "1~" | "7~" => Key::Home,
        "F" | "4~" | "8~" => Key::End,
        "5~" => Key::PageUp,
        "6~" => Key::PageDown,
        "P" | "11~" => Key::Function(1),
        "R" | "13~" => Key::Function(3),
        "S" | "14~" => Key::Function(4),
        "17~" => Key::Function(6),
        "21~" => Key::Function(10),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_of_an_unknown_sequence_is_no_key() {
        let keys = parse("é\x1bOQ\x1b[1;5q\x1b[A\x1b[6~\x1b[".as_bytes());
        assert_eq!(keys, [Key::Character('é'), Key::Up, Key::PageDown]);
    }
}
