//! A member of a pool, while it is held.

use std::ops::{Deref, DerefMut};

use crate::RawLock;

/// One lock that a request for a pool has got. Its set-up and its mark are those of the [`RawLock`] that it
/// dereferences to. Dropping it releases it.
#[derive(Debug)]
pub struct Member {
    index: usize,
    item: String,
    lock: RawLock,
}

impl Member {
    pub(super) fn new(index: usize, item: &str, lock: RawLock) -> Self {
        Self { index, item: item.into(), lock }
    }

    /// Its position among the pool's items.
    pub fn index(&self) -> usize {
        self.index
    }

    /// Its item: its name without the pool's prefix.
    pub fn item(&self) -> &str {
        &self.item
    }

    /// The handle, which goes on holding the lock.
    pub fn into_raw(self) -> RawLock {
        self.lock
    }
}

impl Deref for Member {
    type Target = RawLock;

    fn deref(&self) -> &RawLock {
        &self.lock
    }
}

impl DerefMut for Member {
    fn deref_mut(&mut self) -> &mut RawLock {
        &mut self.lock
    }
}
