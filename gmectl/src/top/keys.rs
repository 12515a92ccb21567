//! From a terminal's bytes to the few keys that `top` knows.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Quit,
    Suspend,
    Up,
    Down,
    PageUp,
    PageDown,
    ToggleIdle,
    TogglePause,
}

/// Any other key is skipped, with the whole of its escape sequence.
pub fn parse(mut bytes: &[u8]) -> Vec<Key> {
    let mut keys = Vec::new();
    while !bytes.is_empty() {
        let length = match bytes {
            [0x1b, b'[' | b'O', rest @ ..] => {
                rest.iter().position(|byte| (b'@'..=b'~').contains(byte)).map_or(bytes.len(), |last| last + 3)
            }
            _ => 1,
        };
        let key;
        (key, bytes) = bytes.split_at(length);
        keys.push(match key {
            b"q" | b"Q" | b"\x03" | b"\x1c" => Key::Quit,
            b"\x1a" => Key::Suspend,
            b"k" | b"\x1b[A" | b"\x1bOA" => Key::Up,
            b"j" | b"\x1b[B" | b"\x1bOB" => Key::Down,
            b"\x1b[5~" => Key::PageUp,
            b"\x1b[6~" => Key::PageDown,
            b"a" => Key::ToggleIdle,
            b" " => Key::TogglePause,
            _ => continue,
        });
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_of_an_unknown_sequence_is_no_key() {
        assert_eq!(parse(b"j\x1bOQ\x1b[1;5q\x1b[A\x1b[6~\x1b["), [Key::Down, Key::Up, Key::PageDown]);
    }
}
