//! A page of the manual, as the examples under each of its headings.

use std::fs;

use gme_tests::built;

/// A fenced block.
pub struct Block {
    pub language: String,
    pub text: String,
}

/// What lies between one heading and the next.
pub struct Section {
    pub heading: String,
    pub blocks: Vec<Block>,
}

pub fn read(page: &str) -> String {
    fs::read_to_string(built::repository().join(page)).unwrap_or_else(|error| panic!("{page}: {error}"))
}

pub fn sections(page: &str) -> Vec<Section> {
    let (text, mut sections) = (read(page), Vec::<Section>::new());
    let mut lines = text.lines();
    while let Some(line) = lines.next() {
        if let Some(heading) =
            line.strip_prefix('#').and_then(|it| it.trim_start_matches('#').strip_prefix(' '))
        {
            sections.push(Section { heading: heading.into(), blocks: Vec::new() });
        } else if let Some(language) = line.trim_start().strip_prefix("```") {
            let body = lines.by_ref().take_while(|line| line.trim() != "```");
            let block =
                Block { language: language.into(), text: body.map(|line| format!("{line}\n")).collect() };
            sections.last_mut().expect("a page starts with a heading").blocks.push(block);
        }
    }
    sections
}

/// The lines of a page that are not in a fenced block.
pub fn prose(page: &str) -> String {
    read(page).split("```").step_by(2).collect()
}

impl Section {
    /// A block that names no language is an illustration.
    pub fn has_examples(&self) -> bool {
        self.blocks.iter().any(|block| !block.language.is_empty())
    }

    /// What a link to it has after the `#`.
    pub fn anchor(&self) -> String {
        let is_kept = |character: &char| character.is_alphanumeric() || " -_".contains(*character);
        self.heading.chars().filter(is_kept).collect::<String>().to_lowercase().replace(' ', "-")
    }

    /// The function of `checks.sh`, if there is one, that sees whether its examples did what the text says.
    pub fn check(&self) -> String {
        format!("after_{}", self.anchor().replace('-', "_"))
    }
}

impl Block {
    /// The name under which the reader is to save it, which a comment on its first line gives.
    pub fn file_name(&self) -> Option<&str> {
        let first = self.text.lines().next()?;
        let name = first.strip_prefix("# ").or(first.strip_prefix("// "))?;
        (name.contains('.') && !name.contains(' ')).then_some(name)
    }
}

/// Whether `actual` has the words of `shown`, but for those that differ from run to run: pids and other numbers of
/// four digits, ages, and the user `alice`.
pub fn reads_as(actual: &str, shown: &str) -> bool {
    let varies = |word: &str| {
        let is_age = word.starts_with(|it: char| it.is_ascii_digit()) && word.ends_with('s');
        is_age || word == "alice" || word.as_bytes().windows(4).any(|it| it.iter().all(u8::is_ascii_digit))
    };
    let [actual, shown] = [actual, shown].map(|text| text.split_whitespace().collect::<Vec<_>>());
    actual.len() == shown.len()
        && actual.iter().zip(&shown).all(|(actual, shown)| actual == shown || varies(shown))
}

#[test]
fn only_pids_ages_and_the_user_may_differ() {
    assert!(reads_as("pid 7  root 12ms\n2 holders", "pid 4117 alice 1.0s 2 holders"));
    assert!(!reads_as("1 holders", "2 holders") && !reads_as("free", "free again"));
}
