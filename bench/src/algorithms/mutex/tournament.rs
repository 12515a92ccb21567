//! A binary tree of Peterson's two-process mutexes (Solving Mutual Exclusion, figure 2.11).

use super::Peterson;
use crate::algorithms::{Layout, Lock, Memory};

pub struct Tournament {
    /// Node x, counted from 1 at the root, has the children 2x and 2x + 1.
    nodes: Vec<Peterson>,
}

impl Tournament {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            nodes: (1..layout.processes.next_power_of_two())
                .map(|_| Peterson::between_sides(layout))
                .collect(),
        }
    }

    /// The contests from a process's leaf up to the root, each with the side that it comes from.
    fn path(&self, process: usize) -> impl DoubleEndedIterator<Item = (&Peterson, usize)> {
        let leaf = self.nodes.len() + 1 + process;
        (0..leaf.ilog2())
            .map(move |height| leaf >> height)
            .map(|child| (&self.nodes[child / 2 - 1], child % 2))
    }
}

impl<M: Memory> Lock<M> for Tournament {
    fn enter(&mut self, m: &M, _: u64) {
        for (node, side) in self.path(m.me()) {
            node.acquire(m, side);
        }
    }

    fn leave(&mut self, m: &M) {
        for (node, side) in self.path(m.me()).rev() {
            node.release(m, side);
        }
    }
}
