//! What the library promises, shown with real processes. `docs/guarantees.md` is the index.

use gme_tests::{Ask, Puppet, isolate, scratch};

#[test]
fn a_killed_holder_is_removed() {
    isolate::with_private_shm(|| {
        let segment = scratch();
        let mut holder = Puppet::holding(segment.name(), "lock", "a");
        let mut waiter = Puppet::waiting(segment.name(), "lock", Ask::exclusive());
        holder.kill();
        waiter.enters();
        assert!(waiter.holder_died());
    });
}
