//! Numbers, as util-linux reads them: blanks and a sign may come first, and nothing may follow.

use std::ffi::OsStr;
use std::num::IntErrorKind::{NegOverflow, PosOverflow};

use nix::errno::Errno;

use super::failure::{Code, Failure};

const UNITS: &str = "KMGTPEZY";

/// `Err(None)` is text that is no number, where flock(1) names no cause.
type Read<T> = Result<T, Option<Errno>>;

/// Reads `word`, or fails with `problem` before it.
pub fn read<T>(word: &OsStr, problem: &str, reader: fn(&str) -> Read<T>) -> Result<T, Failure> {
    reader(word.to_string_lossy().trim_ascii_start()).map_err(|cause| {
        let failure = Failure::new(Code::Usage, &[problem.as_ref(), ": '".as_ref(), word, "'".as_ref()]);
        cause.into_iter().fold(failure, Failure::because)
    })
}

pub fn integer(text: &str) -> Read<i32> {
    text.parse::<i32>()
        .map_err(|error| matches!(error.kind(), PosOverflow | NegOverflow).then_some(Errno::ERANGE))
}

pub fn seconds(text: &str) -> Read<f64> {
    match hexadecimal(text) {
        Some(digits) => u64::from_str_radix(digits, 16).map(|whole| whole as f64).map_err(|_| None),
        None => text.parse().map_err(|_| None),
    }
}

/// `10`, `0x10`, `010`, `4K`, `4KiB`, `4KB` or `1.5M`. Above 2^63 it wraps, for the kernel to refuse.
pub fn size(text: &str) -> Read<i64> {
    let (invalid, too_large) = (Some(Errno::EINVAL), Some(Errno::ERANGE));
    let text = text.strip_prefix('+').unwrap_or(text);
    let radix = if text.starts_with('0') { 8 } else { 10 };
    let (text, radix) = hexadecimal(text).map_or((text, radix), |digits| (digits, 16));
    let (whole, rest) = split_digits(text, radix);
    let whole =
        u64::from_str_radix(whole, radix).map_err(|_| if whole.is_empty() { invalid } else { too_large })?;
    if rest.is_empty() {
        return Ok(whole as i64);
    }
    let (fraction, suffix) = rest.strip_prefix('.').map_or(("", rest), |rest| split_digits(rest, 10));
    let (letter, rest) = suffix.split_at_checked(1).ok_or(invalid)?;
    let base: u64 = match rest {
        "" | "iB" | "ib" => 1024,
        "B" | "b" => 1000,
        _ => return Err(invalid),
    };
    let power = UNITS.find(&letter.to_ascii_uppercase()).ok_or(invalid)? as u32 + 1;
    let unit = base.checked_pow(power).ok_or(too_large)?;
    let part = format!("0.{fraction}").parse::<f64>().unwrap_or_default() * unit as f64;
    Ok(whole.checked_mul(unit).ok_or(too_large)?.wrapping_add(part as u64) as i64)
}

fn hexadecimal(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn split_digits(text: &str, radix: u32) -> (&str, &str) {
    text.split_at(text.find(|character: char| !character.is_digit(radix)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_has_a_base_a_fraction_and_a_unit() {
        let sizes = ["0", "+10", "010", "0x1f", "4k", "4KiB", "4KB", "1.5M", "0.5MB"].map(size);
        assert_eq!(sizes, [0, 10, 8, 31, 4096, 4096, 4000, 1_572_864, 500_000].map(Ok));
        for wrong in ["", "-1", "1.5", "4B", "4Ki", "08", "K", "1é"] {
            assert_eq!(size(wrong), Err(Some(Errno::EINVAL)), "{wrong}");
        }
        assert_eq!(["16E", "1Z", "99999999999999999999"].map(size), [Err(Some(Errno::ERANGE)); 3]);
    }
}
