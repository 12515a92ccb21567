//! TIME on the command line.

use std::time::Duration;

const EXAMPLES: &str = "write seconds or a time with units, such as 0.5, 500ms or 2m";

/// Seconds, as in flock(1), or a time with units.
pub fn parse(text: &str) -> Result<Duration, String> {
    if text.starts_with('-') {
        return Err("a time cannot be negative".into());
    }
    match text.parse::<f64>() {
        Ok(seconds) if !seconds.is_finite() => Err(EXAMPLES.into()),
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|_| "that time is too long".into()),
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
        for text in ["", "-1", "-1s", "nan", "inf", "1e30", "5 parsecs", "1,5", "s"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
