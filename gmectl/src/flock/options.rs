//! The options, and reading them as glibc's `getopt_long` does: up to the first word that is none, in clusters such as
//! `-xnw5`, and by any unambiguous start of a long name.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::failure::{Code, Failure};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Shared,
    Exclusive,
    Unlock,
    NoWait,
    Timeout,
    ConflictCode,
    Close,
    NoFork,
    Verbose,
    Fcntl,
    Start,
    Length,
    Help,
    Version,
    Descriptor,
    Segment,
}

pub struct Spec {
    pub key: Key,
    pub shorts: &'static str,
    pub longs: &'static [&'static str],
    /// The name of its value, if it takes one.
    pub value: Option<&'static str>,
    pub help: &'static str,
}

const fn flag(key: Key, shorts: &'static str, longs: &'static [&'static str], help: &'static str) -> Spec {
    Spec { key, shorts, longs, value: None, help }
}

impl Spec {
    const fn taking(self, value: &'static str) -> Self {
        Self { value: Some(value), ..self }
    }

    /// util-linux 2.42 lacks these, so they must not make one of its abbreviations ambiguous.
    fn is_addition(&self) -> bool {
        matches!(self.key, Key::Descriptor | Key::Segment)
    }
}

#[rustfmt::skip]
pub const OPTIONS: &[Spec] = &[
    flag(Key::Shared, "s", &["shared"], "Hold the file together with other readers"),
    flag(Key::Exclusive, "xe", &["exclusive"], "Hold it alone, as is the default"),
    flag(Key::Unlock, "u", &["unlock"], "Give up the lock that the descriptor has"),
    flag(Key::NoWait, "n", &["nonblocking", "nb"], "Give up if there would be a wait"),
    flag(Key::Timeout, "w", &["timeout", "wait"], "Give up after this long, such as 0.5").taking("SECONDS"),
    flag(Key::ConflictCode, "E", &["conflict-exit-code"], "Exit with this on giving up [default: 1]").taking("CODE"),
    flag(Key::Close, "o", &["close"], "Keep the descriptor from the command, so that what it leaves running has no lock"),
    flag(Key::NoFork, "F", &["no-fork"], "Become the command, which then has the lock"),
    flag(Key::Verbose, "", &["verbose"], "Say who holds the file, and how long the wait was"),
    flag(Key::Fcntl, "", &["fcntl"], "Take fcntl(2)'s open-file-description lock, which flock(2)'s does not exclude"),
    flag(Key::Start, "", &["start"], "With --fcntl, which it implies: the first byte to lock, such as 4K").taking("OFFSET"),
    flag(Key::Length, "", &["length"], "With --fcntl, which it implies: how many bytes [default: all]").taking("BYTES"),
    flag(Key::Descriptor, "", &["fd"], "Lock this descriptor in place of a file, and run the command").taking("NUMBER"),
    flag(Key::Segment, "", &["segment"], "Queue in this segment [default: as for gmectl run]").taking("NAME"),
    flag(Key::Help, "h", &["help"], "Print help"),
    flag(Key::Version, "V", &["version"], "Print version"),
];

/// The words of a command line that are yet to be read.
pub struct Reader {
    pub words: VecDeque<OsString>,
    /// What is left of a cluster of short options.
    cluster: VecDeque<u8>,
}

impl Reader {
    pub fn new(words: Vec<OsString>) -> Self {
        Self { words: words.into(), cluster: VecDeque::new() }
    }

    /// Whether the next thing to read is a whole word that is `-c` or `--command`.
    pub fn is_at_script(&self) -> bool {
        self.cluster.is_empty() && self.words.front().is_some_and(|word| word == "-c" || word == "--command")
    }

    /// The next option and its value, which for a flag is empty. `None` ends the options.
    pub fn option(&mut self) -> Result<Option<(Key, OsString)>, Failure> {
        if let Some(letter) = self.cluster.pop_front() {
            return self.short(letter).map(Some);
        }
        let Some(word) = self.words.pop_front() else { return Ok(None) };
        match word.as_bytes() {
            b"--" => Ok(None),
            [b'-', b'-', rest @ ..] => self.long(&word, rest).map(Some),
            [b'-', letter, rest @ ..] => {
                self.cluster.extend(rest);
                self.short(*letter).map(Some)
            }
            _ => {
                self.words.push_front(word);
                Ok(None)
            }
        }
    }

    fn short(&mut self, letter: u8) -> Result<(Key, OsString), Failure> {
        let wrong = |problem| complaint(problem, OsStr::from_bytes(&[letter]), "'");
        let Some(spec) = OPTIONS.iter().find(|spec| spec.shorts.as_bytes().contains(&letter)) else {
            let asks = letter == b'?';
            return Err(if asks {
                Failure::exit(Code::Usage as u8, None).with_hint()
            } else {
                wrong("invalid option -- '")
            });
        };
        let value = match spec.value {
            None => OsString::new(),
            Some(_) if self.cluster.is_empty() => {
                self.words.pop_front().ok_or_else(|| wrong("option requires an argument -- '"))?
            }
            Some(_) => OsStr::from_bytes(std::mem::take(&mut self.cluster).make_contiguous()).into(),
        };
        Ok((spec.key, value))
    }

    fn long(&mut self, word: &OsStr, rest: &[u8]) -> Result<(Key, OsString), Failure> {
        let mut parts = rest.splitn(2, |&byte| byte == b'=');
        let (name, spec) = find_long(word, parts.next().unwrap_or_default())?;
        let wrong = |problem| complaint("option '--", name.as_ref(), problem);
        let value = match (spec.value, parts.next()) {
            (None, None) => OsString::new(),
            (None, Some(_)) => return Err(wrong("' doesn't allow an argument")),
            (Some(_), None) => self.words.pop_front().ok_or_else(|| wrong("' requires an argument"))?,
            (Some(_), Some(value)) => OsStr::from_bytes(value).into(),
        };
        Ok((spec.key, value))
    }
}

fn find_long(word: &OsStr, given: &[u8]) -> Result<(&'static str, &'static Spec), Failure> {
    let names = || OPTIONS.iter().flat_map(|spec| spec.longs.iter().map(move |&name| (name, spec)));
    if let Some(exact) = names().find(|(name, _)| name.as_bytes() == given) {
        return Ok(exact);
    }
    let mut matches =
        names().filter(|(name, spec)| !spec.is_addition() && name.as_bytes().starts_with(given));
    let (name, spec) = matches.next().ok_or_else(|| complaint("unrecognized option '", word, "'"))?;
    let rivals: Vec<_> = matches.filter(|(_, rival)| rival.key != spec.key).map(|(name, _)| name).collect();
    if rivals.is_empty() {
        return Ok((name, spec));
    }
    let choices = format!("' is ambiguous; possibilities: '--{name}' '--{}'", rivals.join("' '--"));
    Err(complaint("option '", word, &choices))
}

fn complaint(before: &str, word: &OsStr, after: &str) -> Failure {
    Failure::new(Code::Usage, &[before.as_ref(), word, after.as_ref()]).with_hint()
}
