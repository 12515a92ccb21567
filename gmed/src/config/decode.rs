//! From a file's bytes to its text, whichever editor wrote it.

use super::Problem;

/// Decodes UTF-8, or UTF-16 of either byte order, and ends every line with `\n`.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    // Without a mark, a zero among the first two bytes gives UTF-16 away: TOML begins with an ASCII
    // character and never contains NUL.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(Problem::after("", "the file is UTF-32; save it as UTF-8"));
        }
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    Ok(text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// A legacy code page is refused, because a guess could give a policy to a lock of another name.
fn utf8(bytes: &[u8]) -> Result<String, Problem> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    match chunk.invalid().first() {
        None => Ok(chunk.valid().to_owned()),
        Some(byte) => Err(Problem::after(
            chunk.valid(),
            format!("byte {byte:#04x} is not UTF-8; save the file as UTF-8"),
        )),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
    let broken = |text: &str| Problem::after(text, "the file is damaged UTF-16; save it as UTF-8");
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| broken(&text))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(broken(&text)) }
}
