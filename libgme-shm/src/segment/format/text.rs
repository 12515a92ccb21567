//! Short strings in shared memory: a length byte, then the bytes, eight to a word with the first lowest.

use crate::sys::word::Word;

#[repr(C)]
pub(crate) struct Text<const WORDS: usize>([Word; WORDS]);

impl<const WORDS: usize> Text<WORDS> {
    const CAPACITY: usize = 8 * WORDS - 1;

    /// The words that hold `text`, which is cut at a character if it is too long.
    fn pack(text: &str) -> impl Iterator<Item = u64> {
        let length =
            (0..=text.len().min(Self::CAPACITY)).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
        let (first, rest) = text.as_bytes()[..length].split_at(length.min(7));
        let word = |bytes: &[u8]| match bytes.try_into() {
            Ok(whole) => u64::from_le_bytes(whole),
            Err(_) => bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        std::iter::once(word(first) << 8 | length as u64).chain(rest.chunks(8).map(word))
    }

    pub fn write(&self, text: &str) {
        self.0.iter().zip(Self::pack(text)).for_each(|(word, value)| word.refresh(value));
    }

    pub fn equals(&self, text: &str) -> bool {
        self.0.iter().zip(Self::pack(text)).all(|(word, value)| word.load() == value)
    }

    /// Whatever the words hold, the result has no control characters: they are written as escapes.
    pub fn read(&self) -> String {
        let mut bytes = self.0.iter().flat_map(|word| word.load().to_le_bytes());
        let length = bytes.next().unwrap_or(0);
        let bytes: Vec<u8> = bytes.take(length.into()).collect();
        let mut text = String::with_capacity(bytes.len());
        for character in String::from_utf8_lossy(&bytes).chars() {
            if character.is_control() {
                text.extend(character.escape_default())
            } else {
                text.push(character)
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text<const WORDS: usize>(content: &str) -> Text<WORDS> {
        let text = Text(std::array::from_fn(|_| Word::default()));
        text.write(content);
        text
    }

    #[test]
    fn names_of_every_length_come_back_whole() {
        for length in 0..=255 {
            let name: String = ('a'..='z').cycle().take(length).collect();
            let stored = text::<32>(&name);
            assert_eq!(stored.read(), name);
            assert!(stored.equals(&name));
            assert!(length == 0 || !stored.equals(&name[..length - 1]));
        }
    }

    #[test]
    fn a_long_command_is_cut_between_characters() {
        assert_eq!(text::<1>("abcdefé").read(), "abcdef");
    }

    #[test]
    fn control_characters_are_read_as_escapes() {
        assert_eq!(text::<4>("a\x1b[2J\nb").read(), "a\\u{1b}[2J\\nb");
    }
}
