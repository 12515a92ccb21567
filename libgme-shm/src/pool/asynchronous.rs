//! Waiting for members as a future, on any executor.

use std::future::poll_fn;
use std::task::{Poll, Waker};

use super::guard::{OwnedPoolGuard, PoolGuard};
use super::pending::{Outcome, Pending};
use super::{Pool, RawPool};
use crate::Request;
use crate::error::{Error, Result};
use crate::waiting::Sleep;

/// Withdraws the request if its future is dropped.
struct Cancelling<'a>(&'a mut RawPool);

impl Drop for Cancelling<'_> {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Advances the request. If it must wait, `waker` will be woken.
fn poll(pending: &mut Pending, waker: &Waker) -> Result<Outcome> {
    let outcome = pending.advance(Sleep::AsTask)?;
    if let Outcome::Waits(span) = outcome {
        for reservation in pending.reservations() {
            if !reservation.watch(span, waker)? {
                waker.wake_by_ref();
            }
        }
    }
    Ok(outcome)
}

impl RawPool {
    /// [`Self::acquire`] as a future. See [`Pool::acquire_async`].
    pub async fn acquire_async(&mut self, request: Request<'_>, count: usize) -> Result<()> {
        self.request(request, count)?;
        self.entered().await
    }

    /// [`Self::wait`] as a future: it is ready when the pending request has entered. Dropping it after its first poll
    /// withdraws the request.
    pub async fn entered(&mut self) -> Result<()> {
        let pool = Cancelling(self);
        poll_fn(|context| {
            let entered = pool.0.is_held() || pool.0.drive(|pending| poll(pending, context.waker()))?;
            if entered { Poll::Ready(Result::Ok(())) } else { Poll::Pending }
        })
        .await?;
        // A task may move between threads, and does not wait when one of them does.
        pool.0.members().iter().for_each(|member| member.disown_thread());
        Ok(())
    }
}

impl Pool {
    /// [`Self::acquire`] as a future, for any executor. The request takes its place at the first poll, and its timeout
    /// needs no timer of the executor's.
    ///
    /// # Cancelling
    ///
    /// Dropping the future withdraws the request, and gives back what it was granted so far.
    pub async fn acquire_async(&mut self, request: Request<'_>, count: usize) -> Result<PoolGuard<'_>> {
        self.raw.acquire_async(request, count).await?;
        Ok(PoolGuard::new(&mut self.raw))
    }

    /// [`Self::acquire_async`], with a guard that owns the handle and so can move into a spawned task.
    pub async fn acquire_owned(mut self, request: Request<'_>, count: usize) -> Result<OwnedPoolGuard> {
        self.raw.acquire_async(request, count).await?;
        Ok(OwnedPoolGuard::new(self.raw))
    }

    /// [`Self::acquire_with_recovery`] as a future. `recover` is given the item of each member that needs it.
    pub async fn acquire_with_recovery_async<E: From<Error>, F: Future<Output = Result<(), E>>>(
        &mut self,
        request: Request<'_>,
        count: usize,
        mut recover: impl FnMut(String) -> F,
    ) -> Result<PoolGuard<'_>, E> {
        self.raw.request_with_recovery(request, count)?;
        let held = PoolGuard::new(&mut self.raw);
        held.raw.entered().await?;
        while held.raw.recovery_due() {
            for member in held.raw.members().iter().filter(|member| member.holder_died()) {
                recover(member.item().into()).await?;
            }
            held.raw.finish_recovery()?;
            held.raw.entered().await?;
        }
        Ok(held)
    }
}
