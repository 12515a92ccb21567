//! A handle whose use is checked as it runs, for bindings and for holds that fit no scope.

use std::fmt;
use std::time::Duration;

use super::following::Detour;
use super::kept::Conditions;
use super::recovery::Recovery;
use crate::error::{Error, Result};
use crate::handle::Handle;
use crate::sys::{nanos, unlikely};
use crate::{Client, Request};

/// A handle on a lock, without guards. Misuse is an error and changes nothing. Dropping it withdraws a pending request
/// or releases a hold.
///
/// A hold belongs to the process: any thread may release it, and it outlasts the thread that took it.
///
/// If the segment is replaced or deleted, a request goes on in the next one of that name, within its timeout.
pub struct RawLock {
    pub(crate) handle: Handle,
    pub(super) client: Client,
    pub(super) name: Box<str>,
    /// `None` is automatic.
    patience: Option<Duration>,
    /// Those of the last request that had to wait.
    pub(super) conditions: Conditions,
    pub(super) detour: Option<Box<Detour>>,
    pub(super) recovery: Option<Box<Recovery>>,
    /// A thread blocked for this hold. A task, or a caller that waits in steps, may have other work for its thread.
    has_blocked: bool,
}

impl RawLock {
    pub(super) fn new(client: Client, name: &str, handle: Handle) -> Self {
        let (name, conditions) = (name.into(), Conditions::of(&Request::exclusive()));
        Self {
            handle,
            client,
            name,
            patience: Some(Duration::ZERO),
            conditions,
            detour: None,
            recovery: None,
            has_blocked: false,
        }
    }

    /// Goes on with a seat in another segment.
    pub(super) fn move_to(&mut self, handle: Handle) {
        handle.copy_command(&self.handle);
        self.handle = handle;
        match self.patience {
            Some(patience) => self.set_patience(patience),
            None => self.set_auto_patience(),
        }
    }

    /// Waits until the request has entered. A signal loses neither its place nor its deadline.
    #[inline(always)]
    pub fn acquire(&mut self, request: Request) -> Result<()> {
        match self.handle.begin(&request) {
            Ok(true) => Ok(()),
            begun => self.finish_acquiring(request, begun),
        }
    }

    #[inline(never)]
    fn finish_acquiring(&mut self, request: Request, begun: Result<bool>) -> Result<()> {
        if !self.after_beginning(&request, begun)? {
            self.wait_to_enter()?;
            self.has_blocked = self.handle.was_kept_waiting();
        }
        Ok(())
    }

    pub(crate) fn wait_to_enter(&mut self) -> Result<()> {
        loop {
            self.refuse_to_await_own_thread()?;
            if self.wait(Duration::MAX)? {
                return Ok(());
            }
        }
    }

    /// Fails in a forked child.
    pub(crate) fn check_process(&self) -> Result<()> {
        self.handle.at().check_process()
    }

    /// The session of the last request; `None` for exclusive.
    #[inline(always)]
    pub(crate) fn session(&self) -> Option<&str> {
        Some(self.handle.session()).filter(|name| !name.is_empty())
    }

    /// Makes a request without sleeping, and says whether it has entered. If not, it is pending and has its place:
    /// call [`Self::wait`] or [`Self::cancel`] soon, since those behind it may be waiting for it to pass a grant on.
    #[inline]
    pub fn request(&mut self, request: Request) -> Result<bool> {
        match self.handle.begin(&request) {
            Ok(true) => Ok(true),
            begun => self.after_beginning(&request, begun),
        }
    }

    /// Waits for a pending request and says whether it has entered. Returns `false`, with the request still pending,
    /// after `longest` at the latest and whenever a signal is handled. An error ends the request.
    pub fn wait(&mut self, longest: Duration) -> Result<bool> {
        let outcome = self.advance(longest.min(self.longest_sleep()));
        self.review(outcome)
    }

    /// Withdraws a pending request, or gives back the grant that raced with this call. Otherwise does nothing.
    pub fn cancel(&mut self) {
        self.handle.cancel();
        self.detour = None;
        if !self.is_held() {
            self.recovery = None;
        }
    }

    /// Releases the lock. No other process can hold this up, though in a crowded tight loop the thread may then yield
    /// its processor to the waiters.
    #[inline(always)]
    pub fn release(&mut self) -> Result<()> {
        self.handle.release()?;
        if unlikely(self.recovery.is_some() | self.has_blocked) {
            self.after_leaving();
        }
        Ok(())
    }

    #[inline(never)]
    fn after_leaving(&mut self) {
        self.cancel();
        if std::mem::take(&mut self.has_blocked) {
            self.handle.make_way();
        }
    }

    /// Releases the lock and sets the holder-died mark, for a holder that could not finish its work.
    pub fn abandon(&mut self) -> Result<()> {
        self.handle.abandon().map(|()| self.after_leaving())
    }

    /// Turns an exclusive hold into one in `session`, with no gap, and lets in the members at the front of the queue.
    pub fn downgrade(&mut self, session: &str) -> Result<()> {
        if self.recovery_due() {
            return Err(Error::Invalid("a holder cannot let others in before it has finished its recovery"));
        }
        self.handle.downgrade(session.as_bytes())
    }

    /// Makes the hold exclusive if this is the only holder, and says whether it is exclusive now. It never waits for
    /// another holder, since two who did would wait for each other.
    pub fn try_upgrade(&mut self) -> Result<bool> {
        self.handle.try_upgrade()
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
        self.patience = Some(patience);
        self.handle.set_patience(nanos(patience));
    }

    /// Trades strict arrival order for speed, with no number to choose: this handle's requests may pass those that
    /// sleep, for a bounded time. Where holds are long the order stays that of arrival. [`Self::set_patience`] undoes it.
    pub fn set_auto_patience(&mut self) {
        self.patience = None;
        self.handle.set_auto_patience();
    }

    /// Gives automatic patience to the requests of every handle, or stops that. A setting of the lock.
    pub fn set_lock_auto_patience(&self, enabled: bool) -> Result<()> {
        self.configure(|handle| handle.configure_auto_patience(enabled))
    }

    /// Lets a request join its session's running or waiting group, though never past a request that has waited for
    /// `window`. `None` or zero is strict order. This is a setting of the lock, and outlasts the handle.
    pub fn set_batch(&self, window: Option<Duration>) -> Result<()> {
        self.configure(|handle| handle.configure(|lock| &lock.batch, window.map_or(0, nanos)))
    }

    /// Allows open sessions, as is the default, or forbids them. Only speed depends on it. A setting of the lock.
    pub fn set_open_sessions(&self, enabled: bool) -> Result<()> {
        self.configure(|handle| handle.configure(|lock| &lock.never_open, u64::from(!enabled)))
    }

    /// Changes a setting, in the next segment if this handle's is retired. It does not wait for one.
    fn configure(&self, change: impl Fn(&Handle) -> Result<()>) -> Result<()> {
        match change(&self.handle) {
            Err(retired @ Error::Retired { .. }) => {
                change(&self.client.seat(&self.name, false)?.ok_or(retired)?)
            }
            outcome => outcome,
        }
    }

    /// Sets what `status` shows for this handle in place of the program's command line, and the pid of a command
    /// that runs under its hold.
    pub fn set_command(&self, command: &str, child: Option<u32>) -> Result<()> {
        self.handle.set_command(command, child)
    }

    /// Says that the hold is a task's or a coroutine's, and so does not wait whenever the thread that took it does.
    pub fn disown_thread(&self) {
        if self.is_held() {
            self.handle.disown_thread();
        }
    }

    /// The lock's name.
    pub fn name(&self) -> String {
        self.name.to_string()
    }

    /// The client that opened this handle.
    pub fn client(&self) -> Client {
        self.client.clone()
    }
}

impl fmt::Debug for RawLock {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("RawLock").field("name", &self.name()).field("held", &self.is_held()).finish()
    }
}
