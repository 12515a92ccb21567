//! This process's handles on one lock, shared by every object of that name.
//!
//! An idle handle saves opening one, but keeps a seat and a slot from other processes. So it is kept only for a name
//! that is used again, and only while the segment is at least half empty. However many processes do that, idle
//! handles take no more than half of any segment.

#![allow(clippy::vec_box, reason = "a handle is large, and moves four times in a passage")]

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use gme_shm::{Client, Error, RawLock};
use pyo3::PyResult;

use crate::clients;
use crate::errors::raise;
use crate::interpreter::locked;
use crate::ownership::Users;

const MOST_IDLE_FOR_A_LOCK: usize = 16;
const MOST_IDLE: usize = 64;
/// A segment with fewer locks or seats has none to spare.
const SMALL_SEGMENT: u32 = 64;
/// Counting the seats reads them all, so a process that has no place left does it no more often than this.
const PAUSE: Duration = Duration::from_millis(50);

type Key = (PathBuf, String);

static ALL: Mutex<BTreeMap<Key, Weak<Handles>>> = Mutex::new(BTreeMap::new());
static PLACES: Mutex<Places> = Mutex::new(Places { given: VecDeque::new(), paused_until: None });

pub struct Handles {
    pub segment: String,
    pub name: String,
    pub users: Users,
    file: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    client: Option<Client>,
    idle: Vec<Box<RawLock>>,
    /// How many of the process's [`Places`] are this lock's.
    places: usize,
    used_before: bool,
}

/// The process's permissions to keep an idle handle.
struct Places {
    /// Oldest first.
    given: VecDeque<Weak<Handles>>,
    paused_until: Option<Instant>,
}

impl Handles {
    pub fn of(segment: String, name: String) -> Arc<Self> {
        let file = gme_shm::segment_path(&segment).unwrap_or_else(|_| segment.clone().into());
        let mut all = locked(&ALL);
        let slot = all.entry((file.clone(), name.clone())).or_default();
        slot.upgrade().unwrap_or_else(|| {
            let handles =
                Arc::new(Self { segment, name, file, users: Users::default(), state: Mutex::default() });
            *slot = Arc::downgrade(&handles);
            handles
        })
    }

    pub fn title(&self) -> String {
        format!("lock {:?}", self.name)
    }

    pub fn client(&self) -> PyResult<Client> {
        self.notice_fork();
        let mut state = locked(&self.state);
        let client = state.client.take().map_or_else(|| clients::of(&self.segment), Ok).map_err(raise)?;
        Ok(state.client.insert(client).clone())
    }

    /// [`Self::client`], for a caller that has it already.
    pub fn adopt(&self, client: &Client) {
        if locked(&self.state).client.as_ref().is_some_and(|own| own.id() != client.id()) {
            self.notice_fork();
        }
        locked(&self.state).client.get_or_insert_with(|| client.clone());
    }

    /// An idle handle or a new one. An idle one may be a parent process's: see [`Self::forget_parent`].
    #[inline]
    pub fn take(&self) -> PyResult<Box<RawLock>> {
        let idle = locked(&self.state).idle.pop();
        idle.map_or_else(|| self.open(), Ok)
    }

    fn open(&self) -> PyResult<Box<RawLock>> {
        let client = self.client()?;
        let opened = match client.open_raw(&self.name) {
            Err(Error::OutOfSeats { .. } | Error::OutOfLocks { .. }) if close_idle() => {
                client.open_raw(&self.name)
            }
            opened => opened,
        };
        opened.map(Box::new).map_err(raise)
    }

    /// Keeps a handle that neither holds nor waits, or closes it.
    #[inline]
    pub fn put_back(self: &Arc<Self>, raw: Box<RawLock>) {
        let mut state = locked(&self.state);
        if state.idle.len() < state.places {
            state.idle.push(raw);
        } else if std::mem::replace(&mut state.used_before, true) && state.places < MOST_IDLE_FOR_A_LOCK {
            drop(state);
            self.find_place(raw);
        }
    }

    #[cold]
    fn find_place(self: &Arc<Self>, raw: Box<RawLock>) {
        let (mut places, now) = (locked(&PLACES), Instant::now());
        if places.paused_until.is_some_and(|until| now < until) {
            return;
        }
        let (roomy, full) = (has_room(&raw.client(), &self.name), places.given.len() == MOST_IDLE);
        places.paused_until = (full || !roomy).then(|| now + PAUSE);
        if full || !roomy {
            places.take_back_oldest();
        }
        if roomy {
            places.given.push_back(Arc::downgrade(self));
            let mut state = locked(&self.state);
            state.places += 1;
            state.idle.push(raw);
        }
    }

    /// In a forked child, drops what was the parent's, and says whether there was any.
    pub fn notice_fork(&self) -> bool {
        let forked = locked(&self.state).client.as_ref().is_some_and(clients::is_inherited);
        if forked {
            *locked(&self.state) = State::default();
            self.users.clear();
        }
        forked
    }

    /// For when a handle has answered [`Error::Forked`].
    pub fn forget_parent(&self) {
        self.notice_fork();
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        locked(&ALL).remove(&(std::mem::take(&mut self.file), std::mem::take(&mut self.name)));
    }
}

impl Places {
    fn take_back_oldest(&mut self) {
        if let Some(handles) = self.given.pop_front().as_ref().and_then(Weak::upgrade) {
            let state = &mut *locked(&handles.state);
            state.places = state.places.saturating_sub(1);
            state.idle.truncate(state.places);
        }
    }
}

/// Any seat may be the only one of its lock, so it is counted against both limits.
fn has_room(client: &Client, name: &str) -> bool {
    client.snapshot_of(name).is_ok_and(|segment| {
        let size = segment.capacity.locks.min(segment.capacity.seats);
        size >= SMALL_SEGMENT && segment.used.seats <= size / 2
    })
}

/// Closes all the idle handles of this process, and says whether it may have had any.
pub fn close_idle() -> bool {
    let mut places = locked(&PLACES);
    let count = places.given.len();
    (0..count).for_each(|_| places.take_back_oldest());
    count > 0
}
