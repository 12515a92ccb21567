//! The command of `gmectl run L` that asks for L. The run holds it until the command ends, so a wait for it never would.
//!
//! A mere descendant may be a background job, which the run does not wait for. It queues like any other.

use std::sync::atomic::Ordering::Relaxed;

use super::kept::Kept;
use crate::RawLock;
use crate::error::{Error, Result};

impl RawLock {
    /// If a request that has just `begun` waits for its own run with no timeout, has it join the run or fail.
    pub(super) fn heed_own_run(&mut self, begun: Result<bool>) -> Result<bool> {
        if !matches!(begun, Ok(false)) || !self.conditions.is_endless() {
            return begun;
        }
        let Some((run, is_shared)) = self.own_run() else { return begun };
        let kept = Kept::new(self.session(), self.conditions);
        let request = kept.rest();
        match request.holder_limit() {
            _ if request.is_joining() => begun,
            // Joining would take all of the command's threads past their limit.
            Some(2..) if is_shared => begun,
            None if is_shared => {
                self.handle.cancel();
                self.handle.begin(&request.joining(run))
            }
            _ => {
                self.handle.cancel();
                Err(Error::Deadlock { lock: self.name() })
            }
        }
    }

    /// The run's client, and whether it is in the session of this request.
    fn own_run(&self) -> Option<(u64, bool)> {
        let (at, lock) = (self.handle.at(), self.handle.place().lock_id);
        // A run's hold is older than its command, so a lock that had none never will.
        let outside = self.client.outside_run().filter(|it| it.load(Relaxed) != u64::from(lock.0))?;
        let me = &at.identity;
        let run = at.insiders(lock).filter(|it| it.child() == Some(me.pid)).find(|it| {
            let process = it.process();
            // A hold of `gmectl acquire` is in its owner's name, and another process may release it.
            process.pid_namespace == me.pid_namespace && process.own_pid != me.pid && it.is_alive()
        });
        if run.is_none() {
            outside.store(lock.0.into(), Relaxed);
        }
        run.map(|run| (run.process().client, run.shares_with(self.session())))
    }
}
