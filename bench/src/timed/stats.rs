//! The statistics that the reports use.

use serde::Serialize;

/// The median of repeated measurements, and their range.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    /// The middle one, or the mean of the middle two.
    pub median: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Spread {
    /// Sums up `samples`, of which there must be at least one.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = samples.into_iter().collect();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1).expect("there is a sample");
        Self {
            median: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]),
            min: sorted[0],
            max: sorted[last],
        }
    }

    /// Sums up the ratios round by round, so that a slow spell of the host falls on both sides.
    pub fn of_ratios(ours: &[f64], theirs: &[f64]) -> Self {
        Self::of(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs))
    }

    /// Passes all three figures through `f`, which may reverse their order.
    pub fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self::of([self.min, self.median, self.max].map(f))
    }
}

/// Jain's index: 1 if all shares are equal, and 1/n if one of n has everything.
pub fn jain(shares: &[u64]) -> f64 {
    let sum: f64 = shares.iter().map(|&share| share as f64).sum();
    let squares: f64 = shares.iter().map(|&share| (share as f64).powi(2)).sum();
    sum * sum / (shares.len() as f64 * squares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(Spread::of([90.0, 1.0, 2.0]), Spread { median: 2.0, min: 1.0, max: 90.0 });
        assert_eq!(Spread::of([4.0, 1.0, 2.0, 90.0]).median, 3.0);
        assert_eq!(Spread::of([7.0]), Spread { median: 7.0, min: 7.0, max: 7.0 });
    }

    #[test]
    fn a_round_that_is_slow_for_both_leaves_the_ratio_alone() {
        let ratio = Spread::of_ratios(&[1.0, 10.0, 1.0], &[2.0, 20.0, 2.0]);
        assert_eq!(ratio, Spread { median: 0.5, min: 0.5, max: 0.5 });
    }

    #[test]
    fn fairness_runs_from_one_over_n_to_one() {
        assert_eq!(jain(&[5, 5, 5, 5]), 1.0);
        assert_eq!(jain(&[9, 0, 0, 0]), 0.25);
        assert_eq!(jain(&[1, 3]), 0.8);
    }
}
