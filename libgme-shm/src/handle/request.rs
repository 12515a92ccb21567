//! What a caller asks for.

use std::time::Duration;

use crate::segment::format::words::Terms;
use crate::sys::{Nanos, nanos};

/// A request for a lock: with whom to share it, how long to wait, and on what terms.
///
/// ```
/// use std::time::Duration;
///
/// let request = gme_shm::Request::session("llama").limit(4).timeout(Duration::from_secs(5));
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Request<'a> {
    /// Unchecked: a handle checks a name only when it differs from the last.
    pub(crate) session: Option<&'a [u8]>,
    pub(crate) timeout: Option<Nanos>,
    pub(crate) terms: Terms,
}

impl<'a> Request<'a> {
    /// Shares with nobody.
    pub const fn exclusive() -> Self {
        Self::named(None)
    }

    /// The session named `shared`: a reader, where an exclusive request is a writer.
    pub const fn shared() -> Self {
        Self::session("shared")
    }

    /// Shares with all who name the same session: 1 to 255 bytes without control characters, compared exactly.
    pub const fn session(name: &'a str) -> Self {
        Self::named(Some(name.as_bytes()))
    }

    /// For callers that hold a name as bytes or have none: `None` is exclusive. The bytes must be UTF-8.
    pub const fn named(session: Option<&'a [u8]>) -> Self {
        Self { session, timeout: None, terms: Terms::empty() }
    }

    /// Gives up after this long on the monotonic clock. Zero is [`Self::no_wait`].
    pub const fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(nanos(timeout)), ..self }
    }

    /// Enters only if that passes nobody and waits for no holder.
    pub const fn no_wait(self) -> Self {
        self.timeout(Duration::ZERO)
    }

    /// Enters only while fewer than `holders` hold the lock. It binds this request alone, and must be at least 1.
    pub const fn limit(self, holders: u32) -> Self {
        Self { terms: self.terms.with_limit(holders), ..self }
    }

    /// Offers to run the session's set-up. If one is due, the request enters alone, and its group waits for
    /// [`Guard::finish_setup`](crate::Guard::finish_setup).
    pub const fn with_setup(self) -> Self {
        Self { terms: self.terms.union(Terms::SETUP), ..self }
    }

    /// Enters at once, past the queue and any limit, if the client with this [id](crate::Client::id) holds the lock
    /// in the same session. For work that the holder itself waits for, which would deadlock in the queue.
    pub const fn joining(self, client: u64) -> Self {
        Self { terms: self.terms.with_host(client), ..self }
    }

    /// Whether the queue can serve it. Any other request needs a rebuild's view of all seats.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.terms.is_empty()
    }

    pub(crate) fn is_try(&self) -> bool {
        self.timeout == Some(0)
    }

    pub(crate) fn is_joining(&self) -> bool {
        self.terms.host().is_some()
    }

    pub(crate) fn holder_limit(&self) -> Option<u32> {
        self.terms.limit()
    }

    /// An exclusive request that gives up when this one does.
    pub(crate) fn alone(self) -> Self {
        Self { timeout: self.timeout, ..Self::exclusive() }
    }
}
