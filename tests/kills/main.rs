//! Real kills: SIGKILL and SIGSTOP at every shared write of the protocol, and a storm of both.
//!
//! The library that ships has no fail points. A victim runs the same source with its hooks on, on the same segment
//! as the processes that run the real thing.

#![allow(clippy::duplicate_mod, reason = "`either` is compiled against each of the two libraries")]

mod every_write;
mod fail_point;
mod storm;

#[path = "either"]
mod shipped {
    use gme_shm as gme;
    pub mod player;
    pub mod worker;
}

#[path = "either"]
mod fallible {
    use gme_sim as gme;
    pub mod player;
    pub mod worker;
}

/// Fails unless every seat and every lock of the segment can be had, which is to say that nothing has leaked.
fn assert_all_is_free(client: &gme_shm::Client) {
    let capacity = client.snapshot().capacity;
    let open = |seat| client.open(&format!("new {}", seat % capacity.locks)).expect("nothing has leaked");
    let handles: Vec<_> = (0..capacity.seats).map(open).collect();
    assert_eq!(client.snapshot().used, capacity);
    drop(handles);
}
