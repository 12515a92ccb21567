//! The short run of loom.

use gme_checker::orderings::{CASES, explore};

#[test]
fn no_race_and_no_hang_within_one_preemption() {
    let counts: Vec<_> = CASES.iter().map(|case| explore(case, 1)).collect();
    assert!(counts.iter().all(|count| count.executions > 10), "loom explored next to nothing");
    assert!(counts.iter().any(|count| count.patrolled > 0), "no holder left an open session unseen");
}
