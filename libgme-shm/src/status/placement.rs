//! Where each arena's pages really lie, which a binding only asks for.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::segment::{Capacity, Shape};
use crate::sys::{numa, pages};
use crate::{Client, segment_path};

/// The pages of one [arena](super::Arena).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Placement {
    /// The NUMA node that they should lie on.
    pub node: u32,
    /// How many lie on each node.
    pub pages: BTreeMap<u32, usize>,
    /// How many the kernel could not locate.
    pub unknown: usize,
}

impl Capacity {
    /// The size that a segment of this capacity has on this machine.
    pub fn bytes(self) -> Result<usize> {
        Shape::new(self, &numa::nodes_for_arenas(), numa::page_size()).map(|shape| shape.with_annex().bytes())
    }
}

impl Client {
    /// Asks the kernel about every page of every arena, and moves none. Many containers refuse the call.
    pub fn placement(&self) -> Result<Vec<Placement>> {
        let (at, path) = (&self.at, segment_path(self.segment())?);
        let refused = |cause| Error::system(format!("locate the pages of {path:?} with move_pages"), cause);
        let mut placements = Vec::new();
        for arena in &at.shape.arenas {
            let bytes = at.shape.seat_offset(arena.seats.start)..at.shape.seat_offset(arena.seats.end);
            let mut placement = Placement { node: arena.node, pages: BTreeMap::new(), unknown: 0 };
            for node in pages::nodes(&at.map, bytes).map_err(refused)? {
                *node.map_or(&mut placement.unknown, |node| placement.pages.entry(node).or_default()) += 1;
            }
            placements.push(placement);
        }
        Ok(placements)
    }
}
