//! One figure, held against its limit.

use serde::Serialize;

use crate::timed::report::Unit;
use crate::timed::stats::Spread;

/// What a median must be.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    /// Our figure over the peer's is at most this.
    RatioAtMost(f64),
    /// Our figure is at most this. A peer's is only there for comparison.
    AtMost(f64),
    /// Our figure is at least this. A peer's is only there for comparison.
    AtLeast(f64),
}

#[derive(Debug, Serialize)]
struct Peer {
    name: String,
    #[serde(flatten)]
    figure: Spread,
}

/// One row of the goals' table.
#[derive(Debug, Serialize)]
pub struct Finding {
    figure: &'static str,
    unit: Unit,
    gme: Spread,
    peer: Option<Peer>,
    ratio: Option<Spread>,
    limit: Bound,
    /// Whether the median keeps to the limit.
    pub met: bool,
}

impl Finding {
    /// Judges `ours`. The peer, which a ratio needs, has a name and a sample for each of ours.
    pub fn new(
        figure: &'static str,
        unit: Unit,
        ours: &[f64],
        peer: Option<(&str, &[f64])>,
        limit: Bound,
    ) -> Self {
        let by_ratio = matches!(limit, Bound::RatioAtMost(_));
        let ratio = by_ratio.then(|| Spread::of_ratios(ours, peer.expect("a ratio has a peer").1));
        let peer = peer.map(|(name, theirs)| Peer { name: name.into(), figure: Spread::of(theirs.to_vec()) });
        let finding = Self { figure, unit, gme: Spread::of(ours.to_vec()), peer, ratio, limit, met: false };
        Self { met: finding.share_of_limit().median <= 1.0, ..finding }
    }

    /// The judged figure on a scale where 1 is the limit, and less is better.
    pub fn share_of_limit(&self) -> Spread {
        self.ratio.unwrap_or(self.gme).map(|value| match self.limit {
            Bound::RatioAtMost(limit) | Bound::AtMost(limit) => value / limit,
            Bound::AtLeast(limit) => limit / value,
        })
    }

    /// What is judged, in a few words.
    pub fn label(&self) -> String {
        match (&self.peer, self.ratio) {
            (Some(peer), Some(_)) => format!("{} against {}", self.figure, peer.name),
            _ => self.figure.into(),
        }
    }

    /// The figure's name, ours, the peer's name and figure, the ratio, the limit and the verdict.
    pub fn cells(&self) -> [String; 7] {
        let unit = self.unit;
        let peer = self.peer.as_ref();
        [
            self.figure.into(),
            if self.ratio.is_some() { unit.show(self.gme.median) } else { unit.show_spread(self.gme) },
            peer.map(|peer| peer.name.clone()).unwrap_or_default(),
            peer.map(|peer| unit.show(peer.figure.median)).unwrap_or_default(),
            self.ratio.map(|ratio| Unit::Number.show_spread(ratio)).unwrap_or_default(),
            match self.limit {
                Bound::RatioAtMost(limit) => format!("≤ {limit}"),
                Bound::AtMost(limit) => format!("≤ {}", unit.show_round(limit)),
                Bound::AtLeast(limit) => format!("≥ {}", unit.show_round(limit)),
            },
            if self.met { "met" } else { "MISSED" }.into(),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_limit_can_be_met_and_missed() {
        let met = |limit| Finding::new("", Unit::Number, &[1.0, 3.0, 50.0], Some(("", &[6.0; 3])), limit).met;
        assert!(met(Bound::RatioAtMost(0.5)) && !met(Bound::RatioAtMost(0.49)));
        assert!(met(Bound::AtMost(3.0)) && !met(Bound::AtMost(2.9)));
        assert!(met(Bound::AtLeast(3.0)) && !met(Bound::AtLeast(3.1)));
    }
}
