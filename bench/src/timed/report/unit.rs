//! Figures as text.

use serde::Serialize;

use crate::timed::stats::Spread;

/// What a figure counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// A time.
    Nanoseconds,
    /// A rate.
    PerSecond,
    /// A share of one core's time.
    Cores,
    /// A ratio or an index.
    Number,
}

impl Unit {
    /// The divisor and the suffix that suit `value`.
    fn scale(self, value: f64) -> (f64, &'static str) {
        let steps: &[(f64, &str)] = match self {
            Self::Nanoseconds => &[(1.0, " ns"), (1e3, " µs"), (1e6, " ms"), (1e9, " s")],
            Self::PerSecond => &[(1.0, "/s"), (1e3, " k/s"), (1e6, " M/s"), (1e9, " G/s")],
            Self::Cores => &[(0.01, "%")],
            Self::Number => &[(1.0, "")],
        };
        *steps.iter().rfind(|(divisor, _)| value >= divisor * 0.9995).unwrap_or(&steps[0])
    }

    /// A measured value, to three digits.
    pub fn show(self, value: f64) -> String {
        let (divisor, suffix) = self.scale(value);
        digits(value / divisor) + suffix
    }

    /// A chosen value, such as a limit or a tick, without trailing zeros.
    pub fn show_round(self, value: f64) -> String {
        let (divisor, suffix) = self.scale(value);
        format!("{}{suffix}", (value / divisor * 1e6).round() / 1e6)
    }

    /// A median, with its range on the same scale.
    pub fn show_spread(self, Spread { median, min, max }: Spread) -> String {
        let (divisor, _) = self.scale(median);
        format!("{} ({}–{})", self.show(median), digits(min / divisor), digits(max / divisor))
    }
}

fn digits(value: f64) -> String {
    let decimals = if value == 0.0 { 0.0 } else { (2.0 - (value * 1.0005).log10().floor()).clamp(0.0, 4.0) };
    format!("{value:.*}", decimals as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_have_three_digits_and_a_fitting_unit() {
        assert_eq!(Unit::Nanoseconds.show(12.34), "12.3 ns");
        assert_eq!(Unit::Nanoseconds.show(999.9), "1.00 µs");
        assert_eq!(Unit::Number.show(0.012_34), "0.0123");
        assert_eq!(Unit::Cores.show(0.0), "0%");
        assert_eq!(Unit::Nanoseconds.show_round(3e6), "3 ms");
        assert_eq!(Unit::Nanoseconds.show_spread(Spread::of([900.0, 1500.0, 2e4])), "1.50 µs (0.900–20.0)");
    }
}
