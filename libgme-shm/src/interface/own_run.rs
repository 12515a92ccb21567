//! The command of `gmectl run L` that asks for L. The run holds it until the command ends, so a wait for it never would.
//!
//! A mere descendant may be a background job, which the run does not wait for. It queues like any other.

use std::sync::atomic::Ordering::Relaxed;

use super::kept::Kept;
use crate::RawLock;
use crate::error::{Error, Result};
use crate::own_run::OwnRun;

impl RawLock {
    /// If a request that has just `begun` waits for its own run with no timeout, has it join the run or fail.
    pub(super) fn heed_own_run(&mut self, begun: Result<bool>) -> Result<bool> {
        if !matches!(begun, Ok(false)) || !self.conditions.is_endless() {
            return begun;
        }
        let lock = u64::from(self.handle.place().lock_id.0);
        // A run's hold is older than its command, so a lock that had none never will.
        let Some(outside) = self.client.outside_run().filter(|it| it.load(Relaxed) != lock) else {
            return begun;
        };
        let kept = Kept::new(self.session(), self.conditions);
        let request = kept.rest();
        match OwnRun::at(self.handle.view(), kept.session(), request.holder_limit()) {
            None => {
                outside.store(lock, Relaxed);
                begun
            }
            _ if request.is_joining() => begun,
            Some(OwnRun::LeavesRoom) => begun,
            Some(OwnRun::Admits(run)) => {
                self.handle.cancel();
                self.handle.begin(&request.joining(run))
            }
            Some(OwnRun::Blocks) => {
                self.handle.cancel();
                Err(Error::Deadlock { lock: self.name() })
            }
        }
    }
}
