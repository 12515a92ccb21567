//! Who in this process holds or awaits one lock.

use std::sync::{Arc, Mutex};

use super::origin::{Origin, Thread};
use crate::interpreter::locked;

#[derive(Default)]
pub struct Users(Mutex<State>);

#[derive(Default)]
struct State {
    /// Oldest first.
    holders: Vec<(Ticket, Holder)>,
    /// How many requests of each thread are waiting, never 0.
    waiters: Vec<(Thread, usize)>,
    tickets: u64,
    /// How often the lists have been cleared.
    forks: u64,
}

pub struct Holder {
    pub origin: Origin,
    pub session: Option<Arc<str>>,
    pub awaited: bool,
    /// The hold in whose place it has passed its limit.
    pub lender: Option<Ticket>,
    /// It is running a set-up, and must stay alone.
    pub preparing: bool,
}

/// Names a holder's entry. None is used twice.
pub type Ticket = u64;

/// A holder's entry, removed on drop.
pub struct Visit<'a>(&'a Users, Ticket);

/// A waiter's entry, removed on drop.
pub struct Waiting<'a> {
    users: &'a Users,
    thread: Thread,
    forks: u64,
}

impl Users {
    #[inline]
    pub fn enter(&self, holder: Holder) -> Ticket {
        let mut state = locked(&self.0);
        state.tickets += 1;
        let ticket = state.tickets;
        state.holders.push((ticket, holder));
        ticket
    }

    pub fn visit(&self, holder: Holder) -> Visit<'_> {
        Visit(self, self.enter(holder))
    }

    pub fn change(&self, ticket: Ticket, change: impl FnOnce(&mut Holder)) {
        if let Some((_, holder)) = locked(&self.0).holders.iter_mut().rfind(|(it, _)| *it == ticket) {
            change(holder);
        }
    }

    #[inline]
    pub fn leave(&self, ticket: Ticket) {
        let holders = &mut locked(&self.0).holders;
        if let Some(position) = holders.iter().rposition(|(it, _)| *it == ticket) {
            holders.remove(position);
        }
    }

    pub fn wait(&self) -> Waiting<'_> {
        let (mut state, thread) = (locked(&self.0), Thread::current());
        match state.waiters.iter_mut().find(|(it, _)| *it == thread) {
            Some((_, count)) => *count += 1,
            None => state.waiters.push((thread, 1)),
        }
        Waiting { users: self, thread, forks: state.forks }
    }

    /// For a forked child, which has none of its parent's requests.
    pub fn clear(&self) {
        let mut state = locked(&self.0);
        *state = State { tickets: state.tickets, forks: state.forks + 1, ..State::default() };
    }

    /// Whether any user might bear on a request of this thread. A generator takes its hold from thread to thread.
    #[inline]
    pub fn concern_caller(&self, is_task: bool) -> bool {
        let (state, thread) = (locked(&self.0), Thread::current());
        state
            .holders
            .iter()
            .any(|(_, it)| it.origin.thread() == thread || matches!(it.origin, Origin::Traced(_)))
            || !is_task && state.waiters.iter().any(|(it, _)| *it == thread)
    }

    /// `look` must run no Python code.
    pub(super) fn with_holders<T>(&self, look: impl FnOnce(&[(Ticket, Holder)]) -> T) -> T {
        look(&locked(&self.0).holders)
    }

    pub(super) fn has_waiter_of_this_thread(&self) -> bool {
        locked(&self.0).waiters.iter().any(|(it, _)| *it == Thread::current())
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        self.0.leave(self.1);
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let mut state = locked(&self.users.0);
        if state.forks == self.forks {
            state.waiters.retain_mut(|(thread, count)| {
                *count -= usize::from(*thread == self.thread);
                *count > 0
            });
        }
    }
}
