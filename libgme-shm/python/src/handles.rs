//! This process's handles on one lock, shared by every `Lock` object of that name, and who is using each.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::thread::ThreadId;

use gme_shm::{Client, Error, RawLock};
use pyo3::PyResult;

use crate::errors::DeadlockError;
use crate::{clients, locked};

/// Each idle handle keeps a seat from other processes, so those of a passing crowd are closed.
const MOST_IDLE: usize = 16;

static POOLS: Mutex<BTreeMap<(String, String), Weak<Handles>>> = Mutex::new(BTreeMap::new());

pub struct Handles {
    pub segment: String,
    pub name: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    client: Option<Client>,
    idle: Vec<RawLock>,
    users: Vec<User>,
    serial: u64,
}

/// Who makes a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    thread: ThreadId,
    /// The task's number, for `async with`.
    task: Option<u64>,
}

impl Owner {
    pub fn current(task: Option<u64>) -> Self {
        Self { thread: std::thread::current().id(), task }
    }

    /// Whether one of the two cannot go on while the other waits. A thread that waits stops all its tasks.
    fn is_tied_to(self, other: Self) -> bool {
        self.thread == other.thread && self.task.zip(other.task).is_none_or(|(a, b)| a == b)
    }
}

/// A request that is waiting or inside.
struct User {
    serial: u64,
    owner: Owner,
    session: Option<Arc<str>>,
    client: Client,
    inside: bool,
}

/// A [`User`]'s entry in the pool, removed on drop.
pub struct Ticket {
    pub pool: Arc<Handles>,
    serial: u64,
}

impl Handles {
    pub fn of(segment: String, name: String) -> Arc<Self> {
        let mut pools = locked(&POOLS);
        let slot = pools.entry((segment.clone(), name.clone())).or_default();
        slot.upgrade().unwrap_or_else(|| {
            let pool = Arc::new(Self { segment, name, state: Mutex::default() });
            *slot = Arc::downgrade(&pool);
            pool
        })
    }

    pub fn client(&self) -> Option<Client> {
        locked(&self.state).client.clone()
    }

    pub fn set_client(&self, client: Client) {
        self.close_idle();
        locked(&self.state).client = Some(client);
    }

    /// For when one handle turns out to be inherited, or its segment retired.
    pub fn close_idle(&self) {
        locked(&self.state).idle.clear();
    }

    /// An idle handle or a new one; `None` if that takes [`clients::reconnect`].
    pub fn take(&self) -> Result<Option<RawLock>, Error> {
        let mut state = locked(&self.state);
        if let Some(raw) = state.idle.pop() {
            return Ok(Some(raw));
        }
        if state.client.as_ref().is_none_or(clients::is_inherited) {
            state.client = clients::find(&self.segment)?;
        }
        match state.client.as_ref().map(|client| client.open_raw(&self.name)) {
            Some(Err(Error::Retired { .. })) => Ok(None),
            opened => opened.transpose(),
        }
    }

    pub fn put_back(&self, raw: RawLock) {
        let mut state = locked(&self.state);
        if state.idle.len() < MOST_IDLE {
            state.idle.push(raw);
        }
    }

    /// Whether a request must join a hold of its own thread or task, which it would wait for in the queue. Fails if
    /// it would wait for itself and cannot join.
    pub fn must_join(&self, owner: Owner, session: Option<&str>) -> PyResult<bool> {
        let state = locked(&self.state);
        let mut blocker = None;
        for user in
            state.users.iter().filter(|it| it.owner.is_tied_to(owner) && !clients::is_inherited(&it.client))
        {
            if user.inside && session.is_some() && user.session.as_deref() == session {
                return Ok(true);
            }
            blocker = Some(user);
        }
        let Some(user) = blocker else { return Ok(false) };
        let who = match (user.owner.task, owner.task) {
            (None, _) => "this thread",
            (Some(_), None) => "a task of this thread",
            (Some(_), Some(_)) => "this task",
        };
        let verb = if user.inside { "holds" } else { "awaits" };
        let how = user.session.as_ref().map_or("exclusively".into(), |name| format!("in session {name:?}"));
        let name = &self.name;
        Err(DeadlockError::new_err(format!(
            "{who} already {verb} lock {name:?} {how}, so the wait would never end"
        )))
    }

    pub fn enrol(self: &Arc<Self>, owner: Owner, session: Option<Arc<str>>, client: Client) -> Ticket {
        let mut state = locked(&self.state);
        state.serial += 1;
        let serial = state.serial;
        state.users.push(User { serial, owner, session, client, inside: false });
        Ticket { pool: Arc::clone(self), serial }
    }
}

impl Drop for Handles {
    fn drop(&mut self) {
        locked(&POOLS).remove(&(std::mem::take(&mut self.segment), std::mem::take(&mut self.name)));
    }
}

impl Ticket {
    pub fn enter(&self) {
        let mut state = locked(&self.pool.state);
        if let Some(user) = state.users.iter_mut().rfind(|user| user.serial == self.serial) {
            user.inside = true;
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        locked(&self.pool.state).users.retain(|user| user.serial != self.serial);
    }
}
