//! Findings as text for people. Those with the same cure are of a kind, and are told together.

use anstyle::AnsiColor;
use gme_shm::status::Plain;

use super::finding::{Finding, Level};
use crate::output::Colour;
use crate::status::fit::wrap;

/// How many findings of a kind are spelled out.
const MOST_OF_A_KIND: usize = 3;
/// The width of a level, a check and their gaps.
const MARGIN: usize = 22;

/// `width` is that of the terminal, if there is one.
pub fn lines(findings: &[Finding], width: Option<usize>, colour: Colour) -> Vec<String> {
    let mut kinds: Vec<Vec<&Finding>> = Vec::new();
    for finding in findings {
        let is_alike = |it: &Finding| {
            it.cure.is_some()
                && (it.check, it.level, &it.cure) == (finding.check, finding.level, &finding.cure)
        };
        match kinds.iter_mut().find(|kind| is_alike(kind[0])) {
            Some(kind) => kind.push(finding),
            None => kinds.push(vec![finding]),
        }
    }
    let room = width.map_or(usize::MAX, |width| width.saturating_sub(MARGIN).max(MARGIN));
    let mut lines = Vec::new();
    let mut say = |label: String, text: &str| {
        let margins = [label].into_iter().chain(std::iter::repeat(" ".repeat(MARGIN)));
        lines.extend(margins.zip(wrap(&Plain(text).to_string(), room)).map(|(margin, line)| margin + line));
    };
    for kind in kinds {
        kind.iter().take(MOST_OF_A_KIND).for_each(|finding| say(label(finding, colour), &finding.message));
        let more = kind.len().saturating_sub(MOST_OF_A_KIND);
        let more = (more > 0).then(|| format!("and {more} more like these, which --json lists"));
        let cure = kind[0].cure.as_ref().map(|cure| format!("cure: {cure}"));
        more.iter().chain(&cure).for_each(|text| say(" ".repeat(MARGIN), text));
    }
    lines
}

fn label(finding: &Finding, colour: Colour) -> String {
    let (level, tint) = match finding.level {
        Level::Ok => ("ok     ", AnsiColor::Green),
        Level::Warning => ("warning", AnsiColor::Yellow),
        Level::Fault => ("FAULT  ", AnsiColor::Red),
    };
    format!(
        "{}  {:11}  ",
        colour.paint(tint.on_default(), level),
        format!("{:?}", finding.check).to_lowercase()
    )
}
