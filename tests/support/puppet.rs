//! A client in another process that does as it is told: one line of JSON in, one line out.

use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use gme_shm::{Client, Request};
use serde::{Deserialize, Serialize};

use crate::{Process, built, lock_status, wait_for, wait_until};

/// A [`Request`] that can cross a pipe. `"llama".into()` names a session.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ask {
    session: Option<String>,
    timeout: Option<Duration>,
    limit: Option<u32>,
    setup: bool,
}

#[allow(missing_docs, reason = "each is its namesake in `Request`")]
impl Ask {
    pub fn exclusive() -> Self {
        Self::default()
    }

    pub fn session(name: &str) -> Self {
        Self { session: Some(name.into()), ..Self::default() }
    }

    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    pub fn no_wait(self) -> Self {
        self.timeout(Duration::ZERO)
    }

    pub fn limit(self, holders: u32) -> Self {
        Self { limit: Some(holders), ..self }
    }

    pub fn with_setup(self) -> Self {
        Self { setup: true, ..self }
    }

    /// The request itself.
    pub fn request(&self) -> Request<'_> {
        let request = Request::named(self.session.as_deref().map(str::as_bytes));
        let request = self.timeout.map_or(request, |timeout| request.timeout(timeout));
        let request = self.limit.map_or(request, |holders| request.limit(holders));
        if self.setup { request.with_setup() } else { request }
    }
}

impl From<&str> for Ask {
    fn from(session: &str) -> Self {
        Self::session(session)
    }
}

/// What a puppet can do: the calls of [`gme_shm::RawLock`], on the handle that it opened last.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Order {
    /// Connects to the default segment, as `Open` also does if need be.
    Connect,
    Check,
    Open(String),
    Close,
    /// Leaves the handle open, with its hold, until the puppet ends.
    SetAside,
    Acquire(Ask),
    /// Makes a request, and does not wait for it.
    Request(Ask),
    Release,
    Abandon,
    HolderDied,
    MarkConsistent,
    SetupDue,
    PreviousSession,
    FinishSetup,
    SetPatience(Duration),
    SetBatch(Option<Duration>),
    SetCommand(String),
}

/// The answer to an order as text, empty if it has none; or the error's message.
pub type Reply = Result<String, String>;

/// The test's end of the pipe. It is a [`Process`], so it can be stopped and killed.
#[derive(Debug)]
pub struct Puppet {
    process: Process,
    replies_read: usize,
}

impl Puppet {
    /// The program, for running under a wrapper.
    pub fn program() -> PathBuf {
        built::output_dir().join("gme-puppet")
    }

    /// Starts a command that runs [`Self::program`]. It has not connected yet.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self { process: Process::spawn(command), replies_read: 0 }
    }

    /// A puppet that has `lock` open.
    #[track_caller]
    pub fn open(segment: &str, lock: &str) -> Self {
        let mut puppet = Self::spawn(Command::new(Self::program()).env("GME_SEGMENT", segment));
        puppet.obey(Order::Open(lock.into()));
        puppet
    }

    /// A puppet that holds `lock`.
    #[track_caller]
    pub fn holding(segment: &str, lock: &str, ask: impl Into<Ask>) -> Self {
        let mut puppet = Self::open(segment, lock);
        puppet.obey(Order::Acquire(ask.into()));
        puppet
    }

    /// A puppet that has its place among the waiters of `lock`. Follow with [`Self::enters`].
    #[track_caller]
    pub fn waiting(segment: &str, lock: &str, ask: impl Into<Ask>) -> Self {
        let mut puppet = Self::open(segment, lock);
        puppet.send(Order::Acquire(ask.into()));
        puppet.wait_until_waiting(segment, lock);
        puppet
    }

    /// Waits until a snapshot shows it waiting.
    #[track_caller]
    pub fn wait_until_waiting(&self, segment: &str, lock: &str) {
        let client = Client::inspect(segment).expect("the puppet's segment");
        wait_until("the puppet to wait", || {
            assert!(!self.has_replied(), "the puppet did not have to wait");
            lock_status(&client, lock).is_some_and(|status| {
                let waits = status.waiters.iter().any(|party| party.process.own_pid == self.pid());
                waits && status.in_protocol.iter().all(|process| process.own_pid != self.pid())
            })
        });
    }

    /// Gives an order and does not wait.
    #[track_caller]
    pub fn send(&mut self, order: Order) {
        self.process.send_line(&serde_json::to_string(&order).expect("an order is JSON"));
    }

    fn unread(&self) -> Option<Reply> {
        let output = self.stdout();
        let line = output.split_inclusive('\n').nth(self.replies_read)?.strip_suffix('\n')?;
        Some(serde_json::from_str(line).expect("a reply is JSON"))
    }

    /// Whether [`Self::reply`] would return at once.
    pub fn has_replied(&self) -> bool {
        self.unread().is_some()
    }

    /// Waits for the next reply.
    #[track_caller]
    pub fn reply(&mut self) -> Reply {
        let reply = wait_for("the puppet's reply", || {
            let ended = self.process.status();
            self.unread().or_else(|| ended.map(|status| Err(format!("the puppet ended: {status}"))))
        });
        self.replies_read += 1;
        reply
    }

    /// Gives an order and waits for the reply.
    #[track_caller]
    pub fn call(&mut self, order: Order) -> Reply {
        self.send(order);
        self.reply()
    }

    /// [`Self::call`], for an order that must succeed.
    #[track_caller]
    pub fn obey(&mut self, order: Order) -> String {
        self.call(order).expect("the puppet obeys")
    }

    /// Waits until its pending request has entered.
    #[track_caller]
    pub fn enters(&mut self) {
        self.reply().expect("the puppet enters");
    }

    /// Has it release the lock.
    #[track_caller]
    pub fn release(&mut self) {
        self.obey(Order::Release);
    }

    /// Whether it sees the holder-died mark.
    #[track_caller]
    pub fn holder_died(&mut self) -> bool {
        self.obey(Order::HolderDied) == "true"
    }
}

impl Deref for Puppet {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Puppet {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
