//! Evidence that a search reached the paths on which faults hide.

use std::collections::BTreeMap;
use std::fmt;

const RARE: &[&str] = &[
    "batch passed a request",
    "batch spared an overdue request",
    "bell rung",
    "claim taken back",
    "dead claimant's slot freed",
    "dead repairer deposed",
    "election lost",
    "gate given up",
    "gate handed on",
    "grant given back",
    "grant relayed",
    "head passed an unlinked node",
    "hold downgraded",
    "hold upgraded",
    "holder left an open session unseen",
    "holder told of a death",
    "joining request passed another",
    "killed in a repair",
    "lock evicted",
    "lock managed",
    "open session closed",
    "open session entered",
    "parked waiter granted",
    "patience used up",
    "patient request found the lock free",
    "repair left to another",
    "repair went round again",
    "request refused by a retired segment",
    "retired segment drained",
    "segment full",
    "set-up after a failed one",
    "set-up not due",
    "silent waiter passed over",
    "silent waiter's grant taken back",
    "stall ended by a patrol",
    "stray seat freed",
    "timeout beside a stopped client",
    "upgrade refused",
    "waiter back in its place",
    "waiter expelled",
    "waiter given a node",
    "waiter held back by its cap",
    "waiter nudged",
];

/// How often each thing happened, over many runs.
#[derive(Default)]
pub struct Coverage(BTreeMap<&'static str, u64>);

impl Coverage {
    pub(super) fn add(&mut self, what: &'static str, count: u64) {
        *self.0.entry(what).or_default() += count;
    }

    pub(super) fn note(&mut self, what: &'static str) {
        self.add(what, 1);
    }

    /// The rare paths that no run took.
    pub fn missed(&self) -> Vec<&'static str> {
        RARE.iter().copied().filter(|what| !self.0.contains_key(what)).collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|(what, count)| writeln!(formatter, "{count:>12}  {what}"))
    }
}
