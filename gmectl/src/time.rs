//! TIME on the command line.

use std::time::Duration;

const EXAMPLES: &str = "write seconds or a time with units, such as 0.5, 500ms or 2m";
const TOO_LONG: &str = "that time is too long; the longest is 584 years";

/// The longest time that a lock can store: 584 years.
pub const LONGEST: Duration = Duration::from_nanos(u64::MAX);

/// Seconds, as in flock(1), or a time with units.
pub fn parse(text: &str) -> Result<Duration, String> {
    let time = parse_unbounded(text)?;
    if time > LONGEST { Err(TOO_LONG.into()) } else { Ok(time) }
}

/// [`parse`], for a timeout: one past [`LONGEST`] is as good as none.
pub fn parse_unbounded(text: &str) -> Result<Duration, String> {
    if text.starts_with('-') {
        return Err("a time cannot be negative".into());
    }
    match text.parse::<f64>() {
        Ok(seconds) if !seconds.is_finite() => Err(EXAMPLES.into()),
        // Zero means something else: no wait, or off.
        Ok(seconds) if seconds > 0.0 && seconds < 1e-9 => Ok(Duration::from_nanos(1)),
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|_| TOO_LONG.into()),
        Err(_) => humantime::parse_duration(text).map_err(|_| EXAMPLES.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_seconds_or_has_units() {
        for (text, millis) in [
            ("0", 0),
            ("3", 3000),
            ("0.5", 500),
            (".25", 250),
            ("500ms", 500),
            ("1.5s", 1500),
            ("1m30s", 90_000),
        ] {
            assert_eq!(parse(text), Ok(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "-1", "-1s", "nan", "inf", "1e30", "99999999999h", "5 parsecs", "1,5", "s"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
