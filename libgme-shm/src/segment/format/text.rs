//! Short strings in shared memory: a length byte, then the bytes, eight to a word with the first lowest.

use crate::sys::word::Word;

#[repr(C)]
pub(crate) struct Text<const WORDS: usize>([Word; WORDS]);

/// A text made ready for a [`Text`], for one that is written often.
pub(crate) struct Packed<const WORDS: usize> {
    words: [u64; WORDS],
    used: usize,
}

impl<const WORDS: usize> Packed<WORDS> {
    pub fn new() -> Self {
        Self { words: [0; WORDS], used: 1 }
    }

    pub fn fill(&mut self, text: &str) {
        for ((word, value), used) in self.words.iter_mut().zip(Text::<WORDS>::pack(text)).zip(1..) {
            (*word, self.used) = (value, used);
        }
    }
}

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
        self.write_words(Self::pack(text));
    }

    #[inline]
    pub fn write_packed(&self, text: &Packed<WORDS>) {
        self.write_words(text.words.iter().copied().take(text.used));
    }

    #[inline]
    fn write_words(&self, values: impl Iterator<Item = u64>) {
        self.0.iter().zip(values).for_each(|(word, value)| word.refresh(value));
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
            let (mut packed, other) = (Packed::new(), text::<32>("an earlier name"));
            packed.fill(&name);
            other.write_packed(&packed);
            assert_eq!(other.read(), name);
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
