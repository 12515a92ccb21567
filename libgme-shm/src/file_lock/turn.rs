//! A place in a file's queue, from the arrival until the file is given up.

use std::time::Duration;

use super::passing::Lookout;
use super::{Mode, Wanted};
use crate::handle::Reserved;
use crate::sys::nanos;
use crate::waiting::Sleep;
use crate::{Client, RawLock, Request};

/// How many bytes of the path's end `status` shows. The command line gets the rest of its field.
const SHOWN_PATH: usize = 110;

/// What to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Advice {
    /// Call [`Turn::wait`] again.
    Wait,
    /// Try the kernel's lock once. If that fails, call [`Turn::wait`] again.
    Try,
    /// Nobody is ahead, or there is no queue: wait for the kernel's lock. Call [`Turn::wait`] once a second meanwhile,
    /// or be taken for stopped.
    Go,
}

/// A place in a file's queue. Nothing here fails: where there is no queue to be had, the advice is to go ahead.
/// Drop it after the kernel's lock is released.
#[derive(Debug)]
pub struct Turn {
    client: Option<Client>,
    wanted: Wanted,
    place: Option<Place>,
}

struct Place {
    lock: RawLock,
    is_queued: bool,
    lookout: Lookout,
}

impl Turn {
    /// Takes no place yet. Without a client it never does.
    pub fn new(client: Option<Client>, wanted: Wanted) -> Self {
        Self { client, wanted, place: None }
    }

    /// Joins the queue if need be, and sleeps for `longest` at most; less if a signal is handled. If the path has come
    /// to mean another file, it joins the queue of that.
    pub fn wait(&mut self, longest: Duration) -> Advice {
        let request = self.request();
        let Some((place, wanted)) = self.place() else { return Advice::Go };
        place.wait(wanted, &request, longest).unwrap_or_else(|_| {
            self.place = None;
            Advice::Go
        })
    }

    /// Whether a request that will wait no longer, or not at all, should try the kernel's lock. Only a reader is ever
    /// kept from it, for the sake of a writer that waits.
    pub fn may_try(&mut self) -> bool {
        self.wanted.mode == Mode::Exclusive
            || self
                .place()
                .is_none_or(|(place, wanted)| place.lookout.may_pass(wanted, &place.lock.handle, true))
    }

    /// Says that the kernel's lock is taken. The caller then shows as the holder, unless it has passed the queue.
    pub fn enter(&mut self) {
        let request = self.request().no_wait();
        let enter = |lock: &mut RawLock| {
            lock.handle.accept() || {
                lock.cancel();
                lock.acquire(request).is_ok()
            }
        };
        let has_entered = self.place().is_some_and(|(place, _)| enter(&mut place.lock));
        match &self.place {
            // The kernel's locks tell nobody of a death, so nobody would clear the mark.
            Some(Place { lock, .. }) if has_entered => {
                drop(lock.holder_died().then(|| lock.mark_consistent()))
            }
            _ => self.place = None,
        }
    }

    fn request(&self) -> Request<'static> {
        if self.wanted.mode == Mode::Shared { Request::shared() } else { Request::exclusive() }
    }

    /// A seat at the lock of the file that the path leads to now.
    fn place(&mut self) -> Option<(&mut Place, &Wanted)> {
        let name = self.client.as_ref().and_then(|_| self.wanted.queue_name());
        if self.place.as_ref().map(|place| place.lock.name()) != name {
            self.place = name.and_then(|name| Place::open(self.client.as_ref()?, &name, &self.wanted));
        }
        Some((self.place.as_mut()?, &self.wanted))
    }
}

impl Place {
    fn open(client: &Client, name: &str, wanted: &Wanted) -> Option<Self> {
        let lock = client.open_raw(name).ok()?;
        let path = wanted.shown_path();
        let start = (path.len().saturating_sub(SHOWN_PATH)..).find(|&start| path.is_char_boundary(start))?;
        let cut = if start > 0 { "..." } else { "" };
        lock.set_command(&format!("{cut}{}: {}", &path[start..], lock.handle.at().identity.command), None)
            .ok()?;
        let lookout = Lookout::new(wanted.mode, lock.handle.at().now());
        Some(Self { lock, is_queued: false, lookout })
    }

    fn wait(&mut self, wanted: &Wanted, request: &Request, longest: Duration) -> crate::Result<Advice> {
        let handle = &mut self.lock.handle;
        if !std::mem::replace(&mut self.is_queued, true) {
            handle.reserve(request)?;
        }
        let Reserved::Waiting { seen, span } = handle.poll_reserved(Sleep::OnSeat)? else {
            return Ok(Advice::Go);
        };
        let now = handle.at().now();
        if now >= self.lookout.next_look() && self.lookout.may_pass(wanted, handle, false) {
            return Ok(Advice::Try);
        }
        let span = span.min(nanos(longest)).min(self.lookout.next_look().saturating_sub(now));
        handle.place().seat().state.wait(seen, span);
        Ok(match handle.poll_reserved(Sleep::OnSeat)? {
            Reserved::Waiting { .. } => Advice::Wait,
            Reserved::Granted { .. } => Advice::Go,
        })
    }
}

impl std::fmt::Debug for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.lock.fmt(formatter)
    }
}
