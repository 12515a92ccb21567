//! Segments of a test's own.

use std::path::PathBuf;

use gme_shm::Client;
use gme_shm::admin::{Capacity, Scratch};
use gme_shm::status::LockStatus;

use crate::wait_for;

/// A small segment with no daemon.
pub fn scratch() -> Scratch {
    Scratch::new(Capacity { locks: 16, seats: 64 }).expect("a scratch segment")
}

/// An unused name, for a segment that `gmed` is to create. The drop removes the file, so declare it before the daemon.
#[derive(Debug)]
pub struct SegmentName(String);

impl SegmentName {
    /// Picks the name.
    pub fn unique() -> Self {
        Self(format!("test-{}-{:016x}", std::process::id(), fastrand::u64(..)))
    }

    /// For `GME_SEGMENT` or `--segment`.
    pub fn name(&self) -> &str {
        &self.0
    }

    /// Where its file is or will be.
    pub fn path(&self) -> PathBuf {
        gme_shm::segment_path(&self.0).expect("a valid name")
    }
}

impl Drop for SegmentName {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(self.path());
    }
}

/// One lock as `client` sees it now, if it exists.
pub fn lock_status(client: &Client, lock: &str) -> Option<LockStatus> {
    client.snapshot_of(lock).expect("a valid name").locks.pop()
}

/// Waits until `lock` has just so many holders and waiters, and nobody is in the middle of a step.
#[track_caller]
pub fn wait_for_queue(client: &Client, lock: &str, holders: usize, waiters: usize) -> LockStatus {
    wait_for(&format!("{lock:?} to have {holders} holders and {waiters} waiters"), || {
        lock_status(client, lock).filter(|status| {
            (status.holders.len(), status.waiters.len()) == (holders, waiters)
                && status.in_protocol.is_empty()
        })
    })
}
