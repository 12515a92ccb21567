//! Whether each arena lies on its NUMA node.

use std::collections::BTreeMap;

use gme_shm::Client;
use gme_shm::status::Placement;
use serde::Serialize;

use super::finding::{Check, Finding};
use crate::status::words::count;

#[derive(Serialize)]
pub struct Arena {
    node: u32,
    pages: BTreeMap<u32, usize>,
    unknown: usize,
}

/// Adds what it measured to `arenas`.
pub fn check(client: &Client, arenas: &mut Vec<Arena>) -> Vec<Finding> {
    match client.placement() {
        Ok(placements) => {
            let arena = |Placement { node, pages, unknown, .. }| Arena { node, pages, unknown };
            arenas.extend(placements.into_iter().map(arena));
            arenas.iter().map(judge).collect()
        }
        Err(_) if client.snapshot().arenas.len() == 1 => {
            vec![Check::Numa.ok("the kernel will not say where pages lie, but there is only one arena")]
        }
        Err(error) => {
            vec![Check::Numa.warning(error.to_string(), "run doctor outside the container or sandbox")]
        }
    }
}

fn judge(Arena { node, pages, unknown }: &Arena) -> Finding {
    let mut places: Vec<_> =
        pages.iter().map(|(node, &pages)| format!("{} on node {node}", count(pages, "page"))).collect();
    places.extend((*unknown > 0).then(|| format!("{} not located", count(*unknown, "page"))));
    let facts = format!("the arena of node {node} has {}", places.join(", "));
    if pages.keys().any(|actual| actual != node) {
        let cure =
            "let gmed call mbind and use that node (seccomp, cpuset), then have it make the segment anew";
        Check::Numa.warning(facts, cure)
    } else if *unknown > 0 {
        Check::Numa
            .warning(facts, "run doctor again; if it lasts, memory is short and the pages are being swapped")
    } else {
        Check::Numa.ok(facts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::finding::Level;

    #[test]
    fn one_stray_page_is_a_warning() {
        let level = |pages: &[(u32, usize)], unknown| {
            judge(&Arena { node: 2, pages: pages.iter().copied().collect(), unknown }).level
        };
        assert_eq!(level(&[(2, 448)], 0), Level::Ok);
        assert_eq!(level(&[(0, 1), (2, 447)], 0), Level::Warning);
        assert_eq!(level(&[(2, 447)], 1), Level::Warning);
    }
}
