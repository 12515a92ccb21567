//! One request for members of a pool, checked, and in a form that outlasts the call that made it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::roster::Roster;
use crate::error::{Error, Result};
use crate::name::check_session_name;
use crate::segment::Attachment;
use crate::segment::format::layout::Key;
use crate::segment::format::words::Terms;
use crate::segment::pool_tags::PoolTag;
use crate::sys::Nanos;
use crate::{Client, Request};

/// What the requests of one handle on a pool have in common.
#[derive(Clone)]
pub(super) struct Asker {
    pub client: Client,
    pub roster: Arc<Roster>,
    /// What `status` shows in place of the program's command line, and the pid of a command run under the hold.
    pub command: Option<(String, Option<u32>)>,
}

/// It belongs to one file of the segment, and is made anew for the next.
#[derive(Clone)]
pub(super) struct Demand {
    pub asker: Asker,
    pub at: Arc<Attachment>,
    pub session: Option<String>,
    pub terms: Terms,
    pub deadline: Nanos,
    pub tag: PoolTag,
}

impl Demand {
    pub fn new(asker: &Asker, request: Request, count: usize) -> Result<Self> {
        asker.roster.check_count(count)?;
        let session = request.session.map(check_session_name).transpose()?.map(str::to_owned);
        if request.terms.limit() == Some(0) {
            return Err(Error::Invalid("a limit must be at least 1"));
        }
        let at = asker.client.current();
        let (now, pool, size) = (at.now(), at.key(&asker.roster.identity()).1, asker.roster.names().len());
        Ok(Self {
            asker: asker.clone(),
            session,
            terms: request.terms,
            deadline: request.timeout.map_or(Nanos::MAX, |timeout| now.saturating_add(timeout)),
            tag: PoolTag {
                client: at.id,
                pool,
                made: unique(now),
                count,
                size,
                stalled: false,
                passes: false,
            },
            at,
        })
    }

    /// The name of a member's lock.
    pub fn member(&self, index: usize) -> &str {
        &self.asker.roster.names()[index]
    }

    /// What it asks of each member. The deadline is kept for the whole, and so is no part of this.
    pub fn request(&self) -> Request<'_> {
        Request { terms: self.terms, ..Request::named(self.session.as_deref().map(str::as_bytes)) }
    }

    /// [`Self::request`], with what is left of the timeout.
    pub fn rest(&self) -> Request<'_> {
        let timeout = (self.deadline != Nanos::MAX).then(|| self.deadline.saturating_sub(self.at.now()));
        Request { timeout, ..self.request() }
    }

    /// The session's key; `None` for an exclusive request.
    pub fn key(&self) -> Option<Key> {
        self.session.as_ref().map(|name| self.at.key(name))
    }
}

/// `now`, or as much later as it takes to differ from every earlier answer, since a clock may be coarse.
fn unique(now: Nanos) -> Nanos {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_max(now, Relaxed);
    LAST.fetch_add(1, Relaxed)
}
