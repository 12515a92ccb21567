//! Waiting as a future, on any executor.
//!
//! The task that polls a request does all of its work, patrols included. The client's [`Listener`] only tells it when.
//!
//! [`Listener`]: crate::waiting::listener::Listener

mod owned;

use std::future::poll_fn;
use std::task::{Poll, Waker};

pub use owned::OwnedGuard;

use crate::error::Result;
use crate::handle::Handle;
use crate::waiting::Step;
use crate::{Guard, Lock, RawLock, Request};

/// A request that has not entered yet. Dropping it withdraws the request, or gives back the grant that raced with that.
struct Pending<'a>(&'a mut Handle);

impl Pending<'_> {
    fn poll(&mut self, waker: &Waker) -> Result<Poll<()>> {
        while let Step::Sleep { seen, span } = self.0.poll()? {
            if self.0.place().watch(seen, span, waker)? {
                return Ok(Poll::Pending);
            }
        }
        Ok(Poll::Ready(()))
    }
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.0.place().unwatch();
        self.0.cancel();
    }
}

impl RawLock {
    /// [`Self::acquire`] as a future. See [`Lock::acquire_async`].
    pub async fn acquire_async(&mut self, request: Request<'_>) -> Result<()> {
        if self.handle.begin(&request)? {
            // A task may move between threads, and does not wait when one of them does.
            self.handle.place().seat().thread.store(0);
            return Ok(());
        }
        // No await comes between the request and its first poll: until then, others take it to be spinning.
        let mut pending = Pending(&mut self.handle);
        poll_fn(|context| match pending.poll(context.waker()) {
            Ok(progress) => progress.map(Ok),
            Err(error) => Poll::Ready(Err(error)),
        })
        .await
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
