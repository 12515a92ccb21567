//! The short run of the seeded scheduler.

use gme_checker::schedules::{replay, search};

#[test]
fn every_promise_holds_and_every_rare_path_is_taken() {
    let coverage = search(0..4000).unwrap_or_else(|failure| panic!("{failure}"));
    assert_eq!(coverage.missed(), [""; 0], "\n{coverage}");
}

#[test]
fn a_seed_decides_every_step() {
    for seed in 0..20 {
        assert!(replay(seed) == replay(seed), "seed {seed} ran in two ways");
        assert!(replay(seed).0 != replay(seed + 1).0);
    }
}
