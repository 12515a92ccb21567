//! Passages of gme against those of its peers, in turns.

use anyhow::{Context, Result};

use super::finding::{Bound, Finding};
use crate::timed::locks::Lock;
use crate::timed::report::Unit;
use crate::timed::rig::Rig;
use crate::timed::run::{self, Run, Watch};
use crate::timed::workload::Workload;

/// The least index that counts as fair.
const FAIR: f64 = 0.9;

/// One workload, and what gme must do with it.
pub struct Race {
    /// What is done.
    pub workload: Workload,
    /// How gme is set.
    pub ours: Lock,
    /// Each peer, and the most that our time may be over its time.
    pub peers: Vec<(Lock, f64)>,
    /// Our worst wait must not exceed the first peer's.
    pub worst_wait: bool,
    /// Our runs must be fair, when they count for this many times the usual duration.
    pub fair_over: Option<u32>,
}

impl Race {
    /// A race that only time decides.
    pub fn new(workload: Workload, ours: Lock, peers: &[(Lock, f64)]) -> Self {
        Self { workload, ours, peers: peers.into(), worst_wait: false, fair_over: None }
    }

    /// Runs it.
    pub fn measure(&self, rig: &Rig) -> Result<Vec<Finding>> {
        let locks: Vec<Lock> = [self.ours].into_iter().chain(self.peers.iter().map(|peer| peer.0)).collect();
        let mut runs = vec![Vec::new(); locks.len()];
        for index in rig.turns(locks.len()) {
            let stretch = self.fair_over.filter(|_| index == 0).unwrap_or(1);
            let run =
                run::measure(rig, locks[index], self.workload, Watch { waits: self.worst_wait, stretch });
            runs[index].push(run.context(locks[index].name())?);
        }
        let compare = |what, unit, figure: fn(&Run) -> Option<f64>, peer: Option<usize>, bound| {
            let figures = |index: usize| runs[index].iter().filter_map(figure).collect::<Vec<_>>();
            let theirs = peer.map(|index| (locks[index].name(), figures(index)));
            let peer = theirs.as_ref().map(|(name, figures)| (*name, &figures[..]));
            Finding::new(what, unit, &figures(0), peer, bound)
        };
        let time = |what, figure, peer, ratio| {
            compare(what, Unit::Nanoseconds, figure, Some(peer), Bound::RatioAtMost(ratio))
        };

        let mut findings = Vec::new();
        for (index, &(_, ratio)) in (1..).zip(&self.peers) {
            findings.push(time("passage", |run| Some(run.ns_per_passage), index, ratio));
        }
        if self.worst_wait {
            findings.push(time("worst wait", |run| Some(run.waits?.worst_ns), 1, 1.0));
        }
        if let Some(stretch) = self.fair_over {
            // The index rises with the duration, so a peer's shorter run is no comparison.
            let peer = (stretch == 1).then_some(1);
            findings.push(compare(
                "fairness",
                Unit::Number,
                |run| Some(run.fairness),
                peer,
                Bound::AtLeast(FAIR),
            ));
        }
        Ok(findings)
    }
}
