//! A handle whose use is checked as it runs, for bindings and for holds that fit no scope.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::error::Result;
use crate::handle::Handle;
use crate::sys::nanos;
use crate::{Client, Request};

/// A handle on a lock, without guards. Misuse is an error and changes nothing. Dropping it withdraws a pending request
/// or releases a hold.
///
/// A hold belongs to the process: any thread may release it, and it outlasts the thread that took it.
pub struct RawLock {
    pub(crate) handle: Handle,
}

impl RawLock {
    pub(crate) fn new(handle: Handle) -> Self {
        Self { handle }
    }

    /// Waits until the request has entered. A signal loses neither its place nor its deadline.
    #[inline(always)]
    pub fn acquire(&mut self, request: Request) -> Result<()> {
        if self.handle.begin(&request)? { Ok(()) } else { self.handle.wait_to_enter() }
    }

    /// Makes a request without sleeping, and says whether it has entered. If not, it is pending and has its place:
    /// call [`Self::wait`] or [`Self::cancel`] soon, since those behind it may be waiting for it to pass a grant on.
    #[inline]
    pub fn request(&mut self, request: Request) -> Result<bool> {
        self.handle.begin(&request)
    }

    /// Waits for a pending request and says whether it has entered. Returns `false`, with the request still pending,
    /// after `longest` at the latest and whenever a signal is handled. An error ends the request.
    pub fn wait(&mut self, longest: Duration) -> Result<bool> {
        self.handle.wait(nanos(longest))
    }

    /// Withdraws a pending request, or gives back the grant that raced with this call. Otherwise does nothing.
    pub fn cancel(&mut self) {
        self.handle.cancel();
    }

    /// Releases the lock. Never waits for another process.
    #[inline(always)]
    pub fn release(&mut self) -> Result<()> {
        self.handle.release()
    }

    /// Releases the lock and sets the holder-died mark, for a holder that could not finish its work.
    pub fn abandon(&mut self) -> Result<()> {
        self.handle.abandon()
    }

    /// Whether this handle holds the lock.
    pub fn is_held(&self) -> bool {
        self.handle.is_holding()
    }

    /// Whether a holder has died since the data was last marked consistent.
    pub fn holder_died(&self) -> bool {
        self.handle.holder_died()
    }

    /// Clears the holder-died mark, which takes a holder. A death since this handle entered, or last called
    /// [`Self::holder_died`], stays marked.
    pub fn mark_consistent(&self) -> Result<()> {
        self.handle.mark_consistent()
    }

    /// Whether this holder is to run the set-up that it [offered](Request::with_setup). It is then alone inside.
    pub fn setup_due(&self) -> bool {
        self.handle.is_preparing()
    }

    /// While a set-up is due, the session that the lock served last; `None` if that was exclusive, or there was none.
    pub fn previous_session(&self) -> Option<String> {
        self.handle.previous_session()
    }

    /// Reports that the set-up went well, and lets the group in. Releasing without it has the next member try.
    pub fn finish_setup(&mut self) -> Result<()> {
        self.handle.finish_setup()
    }

    /// Lets this handle's requests stay out of the queue this long, taking the lock only when they find it free.
    /// Zero, the default, is strict arrival order. A request with a limit or a set-up queues at once all the same.
    pub fn set_patience(&mut self, patience: Duration) {
        self.handle.set_patience(nanos(patience));
    }

    /// Lets a request join its session's running or waiting group, though never past a request that has waited for
    /// `window`. `None` or zero is strict order. This is a setting of the lock, and outlasts the handle.
    pub fn set_batch(&self, window: Option<Duration>) -> Result<()> {
        self.handle.configure(|lock| &lock.batch, window.map_or(0, nanos))
    }

    /// Allows open sessions, as is the default, or forbids them. Only speed depends on it. A setting of the lock.
    pub fn set_open_sessions(&self, enabled: bool) -> Result<()> {
        self.handle.configure(|lock| &lock.never_open, u64::from(!enabled))
    }

    /// Sets what `status` shows for this handle in place of the program's command line, and the pid of a command
    /// that runs under its hold.
    pub fn set_command(&self, command: &str, child: Option<u32>) -> Result<()> {
        self.handle.at().check_process()?;
        let seat = self.handle.place().seat();
        seat.command.write(command);
        seat.child.store(child.unwrap_or(0).into());
        Ok(())
    }

    /// The lock's name.
    pub fn name(&self) -> String {
        self.handle.place().lock().name.read()
    }

    /// The client that opened this handle.
    pub fn client(&self) -> Client {
        Client { at: Arc::clone(self.handle.place().at()) }
    }
}

impl fmt::Debug for RawLock {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("RawLock").field("name", &self.name()).field("held", &self.is_held()).finish()
    }
}
