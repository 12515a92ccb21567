//! Planting the faults takes minutes. Whether each can still be planted takes none.

#[test]
fn every_planted_fault_applies_to_the_source() {
    gme_checker::faults::check_that_all_apply().unwrap();
}
