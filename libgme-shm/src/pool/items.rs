//! Reading a list of items, such as `0-3,7`.

use super::roster::{self, MAX_MEMBERS};
use crate::error::{Error, Result};

/// Expands a list of items and ranges, separated by commas. Blanks around an item do not count.
///
/// A range is two whole numbers with a dash between them, and keeps the leading zeros of the first. Anything else that
/// has dashes, such as a GPU's UUID, is one item.
///
/// ```
/// # fn main() -> gme_shm::Result<()> {
/// assert_eq!(gme_shm::pool::parse_items("08-10, GPU-5f1c-22")?, ["08", "09", "10", "GPU-5f1c-22"]);
/// # Ok(())
/// # }
/// ```
pub fn parse_items(list: &str) -> Result<Vec<String>> {
    let mut items = Vec::new();
    if !list.trim().is_empty() {
        for part in list.split(',').map(str::trim) {
            expand(part, &mut items)
                .map_err(|problem| Error::BadPool(format!("the list {list:?} {problem}")))?;
            roster::check_size(items.len())?;
        }
    }
    roster::check_items(&items)?;
    Ok(items)
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Adds the items of one part of a list, stopping once they are too many for a pool.
fn expand(part: &str, items: &mut Vec<String>) -> Result<(), String> {
    match part.split_once('-').map(|(first, last)| (first.trim_end(), last.trim_start())) {
        _ if part.is_empty() => return Err("has an empty item".into()),
        Some((first, last)) if is_number(first) && is_number(last) => {
            let number =
                |text: &str| text.parse::<u64>().map_err(|_| format!("has too large a number, {text}"));
            let (range, width) = (number(first)?..=number(last)?, first.len());
            if range.is_empty() {
                return Err(format!("has a backwards range; write {last}-{first}"));
            }
            items.extend(range.take(MAX_MEMBERS + 1).map(|number| format!("{number:0width$}")));
        }
        Some((end, "") | ("", end)) if is_number(end) => return Err("has a range with only one end".into()),
        _ if part.contains(char::is_whitespace) && part.split_whitespace().all(is_number) => {
            return Err("needs commas between its items".into());
        }
        _ => items.push(part.into()),
    }
    Ok(())
}
