//! The files that a client meets under its segment's name, one after another, and which of them a lock may be used in.
//!
//! A daemon makes the next file only when the last has drained. Without one, a file can be deleted and another made
//! while the first has holders. Then the clients of the new file retire the old, and keep out of each lock until its
//! holders there have left. The first to find that all have *settles* the new file, and nobody looks again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::error::{Error, Result, Retirement};
use crate::handle::Handle;
use crate::liveness::{has_drained, has_lock_drained, sweep};
use crate::repair::retire;
use crate::segment::file::{Predecessors, Service};
use crate::segment::{Attachment, LockView};

/// How often a waiting request asks for the next file. Nothing announces one.
pub(super) const POLL: Duration = Duration::from_millis(20);
/// However many requests wait, a client spends no more than one part in so many on looking.
const LOOKING_SHARE: u32 = 10;

#[derive(Default)]
pub(super) struct Succession {
    /// The file in service; `None` while a daemon is making way for it.
    newest: Option<Arc<Attachment>>,
    /// Files that had the name before, and may have holders.
    earlier: Vec<Arc<Attachment>>,
    /// There may be more of those, which this process has not looked for or cannot look into.
    may_be_more: bool,
    /// Why the file before `newest` went out of service.
    why: Option<Retirement>,
    has_moved: bool,
    next_poll: Option<Instant>,
}

impl Succession {
    pub fn beginning_with(service: Service) -> Self {
        let mut succession = Self::default();
        succession.take_in(service);
        succession
    }

    pub fn newest(&self) -> Option<&Arc<Attachment>> {
        self.newest.as_ref()
    }

    pub fn earlier(&self) -> &[Arc<Attachment>] {
        &self.earlier
    }

    pub fn why(&self) -> Retirement {
        self.why.unwrap_or(Retirement::Deleted)
    }

    pub fn followed(&self) -> Option<Retirement> {
        self.why.filter(|_| self.has_moved && self.newest.is_some())
    }

    /// Whether every lock may be used in the newest file.
    pub fn is_settled(&self) -> bool {
        self.newest.is_some() && self.earlier.is_empty() && !self.may_be_more
    }

    fn take_in(&mut self, service: Service) {
        match service {
            Service::Ready(at) => {
                self.may_be_more = !at.is_settled();
                self.newest = Some(Arc::new(at));
            }
            Service::Awaited(why, retired) => {
                self.why = Some(why);
                let is_new = |at: &Attachment| self.earlier.iter().all(|known| known.inode() != at.inode());
                self.earlier.extend(retired.filter(is_new).map(Arc::new));
            }
        }
    }

    /// Looks for what has changed. A request that `is_polling` may be given the last answer. An error means that no
    /// file is to be expected.
    pub fn update(&mut self, name: &str, is_polling: bool) -> Result<()> {
        let start = Instant::now();
        if let Some(retired) = self.newest.take_if(|at| at.retirement().is_some()) {
            (self.why, self.has_moved) = (retired.retirement(), true);
            self.earlier.push(retired);
        } else if self.is_settled() || is_polling && self.next_poll.is_some_and(|next| start < next) {
            return Ok(());
        }
        if self.newest.is_none() {
            let (_, service) = Service::find(name).map_err(|error| match error {
                Error::NoSegment { .. } | Error::BadName { .. } => {
                    Error::Retired { name: name.into(), why: self.why() }
                }
                other => other,
            })?;
            self.take_in(service);
        }
        match self.newest.clone() {
            Some(newest) => self.try_to_settle(&newest)?,
            // Only to learn whom the daemon waits for.
            None if self.earlier.is_empty() => _ = self.search(name)?,
            None => {}
        }
        self.next_poll = Some(start + (POLL / 2).max(start.elapsed() * LOOKING_SHARE));
        Ok(())
    }

    /// Returns whether a file was found that cannot be looked into.
    fn search(&mut self, name: &str) -> Result<bool> {
        let known: Vec<_> = self.earlier.iter().chain(&self.newest).filter_map(|at| at.inode()).collect();
        let found = Predecessors::find(name, &known)?;
        found.reached.iter().for_each(|at| retire(at, Retirement::Deleted));
        self.earlier.extend(found.reached.into_iter().map(Arc::new));
        Ok(found.is_one_hidden)
    }

    fn try_to_settle(&mut self, newest: &Arc<Attachment>) -> Result<()> {
        let is_vouched_for = newest.is_settled() || newest.is_settled_by_daemon();
        self.may_be_more = self.may_be_more && !is_vouched_for && self.search(&newest.name)?;
        if !self.may_be_more && self.earlier.iter().all(|at| has_drained(at)) {
            for drained in self.earlier.drain(..) {
                if !is_vouched_for {
                    pass_marks(&drained, newest, None);
                }
                drained.withdraw_announcement();
            }
            newest.settle();
        }
        Ok(())
    }

    /// Whether an earlier file has a live holder of `lock`, or cannot be shown to have none.
    pub fn may_be_held_earlier(&self, lock: &str) -> bool {
        self.newest.is_some() && self.may_be_more || self.earlier.iter().any(|at| at.is_held(lock))
    }

    /// The file in which `lock` may be used now.
    pub fn file_for(&self, lock: &str) -> Option<Arc<Attachment>> {
        let newest = self.newest.as_ref().filter(|_| !self.may_be_more)?;
        self.earlier.iter().all(|at| has_lock_drained(at, lock)).then(|| {
            self.earlier.iter().for_each(|at| pass_marks(at, newest, Some(lock)));
            Arc::clone(newest)
        })
    }
}

/// Moves holder-died marks out of a retired file, as a daemon would. Two who do it at once may set a mark twice.
fn pass_marks(from: &Attachment, to: &Arc<Attachment>, only: Option<&str>) {
    sweep(from);
    to.take_archive_of(from);
    let is_wanted =
        |old: &LockView| only.is_none_or(|only| old.lock.name.equals(only)) && from.is_owed_a_mark(old.id);
    let live = from.slots().filter(|(_, entry)| entry.is_live());
    for old in live.filter_map(|(id, _)| LockView::new(from, id)).filter(is_wanted) {
        let name = old.lock.name.read();
        // The seat keeps the lock's slot meanwhile.
        if let Ok(handle) = Handle::open(to, &name) {
            handle.view().lock.unprepared.store(1);
            handle.view().lock.marked.add(1);
        } else {
            to.remember_mark(&name);
        }
        old.lock.cleared.store(old.lock.marked.load());
    }
}
