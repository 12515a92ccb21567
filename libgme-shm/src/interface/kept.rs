//! Remembering a request, so that it can be made again in what is left of its time.

use std::time::{Duration, Instant};

use crate::Request;
use crate::sys::nanos;

/// All of a request but its session, from the moment that it was made.
#[derive(Clone, Copy)]
pub(super) struct Conditions {
    terms: Request<'static>,
    deadline: Option<Instant>,
}

impl Conditions {
    #[inline]
    pub fn of(request: &Request) -> Self {
        let deadline =
            request.timeout.and_then(|span| Instant::now().checked_add(Duration::from_nanos(span)));
        Self { terms: Request { session: None, timeout: None, terms: request.terms }, deadline }
    }

    pub fn is_endless(self) -> bool {
        self.deadline.is_none()
    }
}

/// A request that may have to be made again.
pub(super) struct Kept {
    session: Option<String>,
    conditions: Conditions,
}

impl Kept {
    pub fn new(session: Option<&str>, conditions: Conditions) -> Self {
        Self { session: session.map(str::to_owned), conditions }
    }

    pub fn session(&self) -> Option<&str> {
        self.session.as_deref()
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.conditions.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// The request, with what is left of its timeout.
    pub fn rest(&self) -> Request<'_> {
        let session = self.session().map(str::as_bytes);
        Request { session, timeout: self.time_left().map(nanos), ..self.conditions.terms }
    }
}
