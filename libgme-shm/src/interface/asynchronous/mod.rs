//! Waiting as a future, on any executor.
//!
//! The task that polls a request does its work. The client's listener, one thread for all its tasks, tells it when.

mod alarm;

use std::future::poll_fn;
use std::task::{Poll, Waker};
use std::time::Duration;

pub(super) use alarm::Alarm;

use super::succession::POLL;
use crate::error::{Error, Result};
use crate::sys::nanos;
use crate::waiting::Step;
use crate::{Guard, Lock, OwnedGuard, RawLock, Request};

/// A request that has not entered yet. Dropping it withdraws the request, or gives back the grant that raced with that.
struct Pending<'a>(&'a mut RawLock);

impl Pending<'_> {
    /// Says whether it has entered. If not, `waker` will be woken.
    fn poll(&mut self, waker: &Waker) -> Result<bool> {
        let lock = &mut *self.0;
        // The request may move to another seat from here on.
        lock.handle.place().unwatch();
        let mut entered = lock.is_held() || lock.review(Ok(false))?;
        while !entered {
            entered = if lock.awaits_segment().is_some() {
                lock.wait(Duration::ZERO)?
            } else {
                match lock.handle.poll() {
                    Ok(Step::Sleep { seen, span }) => {
                        if lock.handle.place().watch(seen, span.min(nanos(lock.longest_sleep())), waker)? {
                            return Ok(false);
                        }
                        lock.handle.place().unwatch();
                        false
                    }
                    ended => {
                        let outcome = lock.follow_if_retired(ended.map(|_| true));
                        lock.review(outcome)?
                    }
                }
            };
            if let Some(alarm) = lock.client.alarm().filter(|_| lock.awaits_segment().is_some()) {
                let failed = |cause| Error::system("start a thread to wait for the segment".into(), cause);
                return alarm.set(POLL, waker).map(|()| false).map_err(failed);
            }
        }
        lock.disown_thread();
        Ok(true)
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        if !self.0.is_held() {
            self.0.handle.place().unwatch();
            self.0.cancel();
        }
    }
}

impl RawLock {
    /// [`Self::acquire`] as a future. See [`Lock::acquire_async`].
    pub async fn acquire_async(&mut self, request: Request<'_>) -> Result<()> {
        if self.request(request)? {
            // A task may move between threads, and does not wait when one of them does.
            self.disown_thread();
            return Ok(());
        }
        self.entered().await
    }

    /// [`Self::wait`] as a future: it is ready when the pending request has entered. Await it straight after making the
    /// request, which until then passes for one that spins. Dropping it after its first poll withdraws the request.
    pub async fn entered(&mut self) -> Result<()> {
        let mut pending = Pending(self);
        poll_fn(|context| match pending.poll(context.waker()) {
            Ok(false) => Poll::Pending,
            outcome => Poll::Ready(outcome.map(drop)),
        })
        .await
    }

    /// [`Self::acquire_with_recovery`] as a future. See [`Lock::acquire_with_recovery_async`].
    pub async fn acquire_with_recovery_async<E: From<Error>, F: Future<Output = Result<(), E>>>(
        &mut self,
        request: Request<'_>,
        mut recover: impl FnMut() -> F,
    ) -> Result<(), E> {
        self.request_with_recovery(request)?;
        self.entered().await?;
        while self.recovery_due() {
            let held = Guard::new(&mut *self);
            recover().await?;
            std::mem::forget(held);
            self.finish_recovery()?;
            self.entered().await?;
        }
        Ok(())
    }
}

impl Lock {
    /// [`Self::acquire`] as a future, for any executor. The request takes its place in the queue at the first poll,
    /// and its timeout needs no timer of the executor's. One thread serves all the pending requests of a client.
    ///
    /// # Cancelling
    ///
    /// Dropping the future withdraws the request, or releases a grant that raced with the drop. A future that is
    /// kept but no longer polled keeps its place, and the lock once it is granted.
    pub async fn acquire_async(&mut self, request: Request<'_>) -> Result<Guard<'_>> {
        self.raw.acquire_async(request).await?;
        Ok(Guard::new(&mut self.raw))
    }

    /// [`Self::acquire_with_recovery`] as a future. Dropping it during the recovery leaves that to the next.
    pub async fn acquire_with_recovery_async<E: From<Error>, F: Future<Output = Result<(), E>>>(
        &mut self,
        request: Request<'_>,
        recover: impl FnMut() -> F,
    ) -> Result<Guard<'_>, E> {
        self.raw.acquire_with_recovery_async(request, recover).await?;
        Ok(Guard::new(&mut self.raw))
    }

    /// [`Self::acquire_async`], to hold the lock alone.
    pub async fn exclusive_async(&mut self) -> Result<Guard<'_>> {
        self.acquire_async(Request::exclusive()).await
    }

    /// [`Self::acquire_async`], in the session named `shared`.
    pub async fn shared_async(&mut self) -> Result<Guard<'_>> {
        self.acquire_async(Request::shared()).await
    }

    /// [`Self::acquire_async`], with all who name the same session.
    pub async fn session_async(&mut self, name: &str) -> Result<Guard<'_>> {
        self.acquire_async(Request::session(name)).await
    }

    /// [`Self::acquire_async`], with a guard that owns the handle and so can move into a spawned task.
    pub async fn acquire_owned(mut self, request: Request<'_>) -> Result<OwnedGuard> {
        self.raw.acquire_async(request).await?;
        Ok(OwnedGuard::new(self.raw))
    }
}
