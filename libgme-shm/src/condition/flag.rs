//! One bit that is kept with a lock, so that processes which share nothing else have something to wait for.

use crate::RawLock;
use crate::error::Result;

impl RawLock {
    /// Whether the lock's flag is up. It takes a holder.
    pub fn flag(&self) -> Result<bool> {
        Ok(self.held_place()?.lock().flag.load() == self.raised_flag())
    }

    /// Raises or lowers the lock's flag, which means nothing to the lock. It takes a holder, and notifies nobody.
    ///
    /// The flag outlasts the handle. It is forgotten only if nobody has the lock open, and the segment needs its slot
    /// and has no other.
    pub fn set_flag(&self, up: bool) -> Result<()> {
        self.held_place()?.lock().flag.store(if up { self.raised_flag() } else { 0 });
        Ok(())
    }

    /// It depends on the name, since release 0.1.0 gives a slot to another lock without lowering the flag.
    fn raised_flag(&self) -> u64 {
        self.handle.place().at().key(&self.name()).0
    }
}
