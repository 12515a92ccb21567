//! Who in this process holds or awaits one lock, and what that means for a new request.

use std::sync::{Arc, Mutex};

use pyo3::intern;
use pyo3::prelude::*;

use super::origin::{Origin, Relation, Thread, Trace};
use crate::interpreter::{locked, python_half};
use crate::terms::{Terms, Tie};

#[derive(Default)]
pub struct Users(Mutex<State>);

#[derive(Default)]
struct State {
    holders: Vec<(u64, Holder)>,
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
    /// It came in past the queue.
    pub joined: bool,
    /// It is running a set-up, and must stay alone.
    pub preparing: bool,
}

/// A holder's entry among the [`Users`].
pub struct Ticket(u64);

pub struct Visit<'a> {
    users: &'a Users,
    ticket: u64,
}

/// A waiter's entry, removed on drop.
pub struct Waiting<'a> {
    users: &'a Users,
    thread: Thread,
    forks: u64,
}

#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub terms: &'a Terms,
    /// It is awaited, so its thread goes on while it waits.
    pub is_task: bool,
}

pub enum Verdict {
    Queue,
    /// Enter at once, beside a hold that would otherwise be waited for.
    Join,
    /// It must not wait, for this reason.
    OnlyTry(String),
    /// It must not wait in the queue, but a task that is inside will make way.
    TryUntilFree,
}

impl Users {
    pub fn enter(&self, holder: Holder) -> Ticket {
        let mut state = locked(&self.0);
        state.tickets += 1;
        let ticket = state.tickets;
        state.holders.push((ticket, holder));
        Ticket(ticket)
    }

    /// [`Self::enter`], until the result is dropped.
    pub fn visit(&self, holder: Holder) -> Visit<'_> {
        Visit { ticket: self.enter(holder).0, users: self }
    }

    pub fn change(&self, ticket: &Ticket, change: impl FnOnce(&mut Holder)) {
        if let Some((_, holder)) = locked(&self.0).holders.iter_mut().rfind(|(it, _)| *it == ticket.0) {
            change(holder);
        }
    }

    pub fn leave(&self, ticket: Ticket) {
        let holders = &mut locked(&self.0).holders;
        if let Some(position) = holders.iter().rposition(|(it, _)| *it == ticket.0) {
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
    pub fn concern_caller(&self) -> bool {
        let (state, thread) = (locked(&self.0), Thread::current());
        state
            .holders
            .iter()
            .any(|(_, it)| it.origin.thread() == thread || matches!(it.origin, Origin::Traced(_)))
            || state.waiters.iter().any(|(it, _)| *it == thread)
    }

    pub fn judge(&self, py: Python, lock: &str, asker: Asker) -> PyResult<Verdict> {
        let terms = asker.terms;
        if terms.tie == Tie::Lock && terms.timeout.is_some() {
            return Ok(Verdict::Queue);
        }
        let here = Trace::here(py, 0)?;
        let (cooperates, alone): (bool, bool) = match asker.is_task {
            true => (true, false),
            false => python_half(py)?.call_method0(intern!(py, "company"))?.extract()?,
        };
        let stops_tasks = !asker.is_task && (here.looping || !cooperates);
        let nobody_else_runs = !cooperates && (alone || here.looping);
        let state = locked(&self.0);
        let holders: Vec<_> = state.holders.iter().map(|(_, it)| (here.relation(&it.origin), it)).collect();
        let is_stopped_by_a_wait = |relation| match relation {
            Relation::Inside | Relation::InLoopInside => true,
            Relation::Generator => terms.timeout.is_none() || nobody_else_runs,
            Relation::Task => stops_tasks,
            Relation::Greenlet => !cooperates,
            Relation::Handed => nobody_else_runs && terms.tie == Tie::Caller,
            Relation::Unrelated => false,
        };
        let mut verdict = Verdict::Queue;
        for &(relation, holder) in &holders {
            let shares = terms.session.is_some() && holder.session == terms.session;
            // With no limit, joining costs only a waiter's turn, and that waiter would never get it.
            let harmless = shares && terms.limit.is_none() && !holder.preparing;
            match relation {
                Relation::Inside if shares => return Ok(Verdict::Join),
                Relation::InLoopInside if shares => {
                    // The outer hold lends its place to one task at a time.
                    let lent = holders.iter().any(|(it, holder)| holder.joined && *it == Relation::Task);
                    if terms.limit.is_none() || !lent {
                        return Ok(Verdict::Join);
                    } else if asker.is_task {
                        verdict = Verdict::TryUntilFree;
                    }
                }
                Relation::Generator if harmless => return Ok(Verdict::Join),
                _ if !is_stopped_by_a_wait(relation) => {}
                _ if harmless => return Ok(Verdict::Join),
                _ => verdict = Verdict::OnlyTry(holder.describe(lock, relation, asker)),
            }
        }
        let behind_own_waiter = !cooperates && state.waiters.iter().any(|(it, _)| *it == Thread::current());
        Ok(match verdict {
            Verdict::Queue if behind_own_waiter => Verdict::OnlyTry(format!(
                "{} already awaits lock {lock:?}, so the wait would never end",
                if here.looping { "a task of this thread" } else { "this thread" }
            )),
            verdict => verdict,
        })
    }
}

impl Holder {
    fn describe(&self, lock: &str, relation: Relation, asker: Asker) -> String {
        let (who, cure) = match relation {
            Relation::Task => ("a task of this thread", "; use async with"),
            Relation::Greenlet => {
                ("another greenlet of this thread", "; only gevent's greenlets can wait in turn")
            }
            Relation::Generator => ("another generator of this caller", ""),
            _ if asker.is_task && self.awaited => ("this task", ""),
            _ => ("this thread", ""),
        };
        let how = self.session.as_ref().map_or("exclusively".into(), |name| format!("in session {name:?}"));
        format!("{who} already holds lock {lock:?} {how}, so the wait would never end{cure}")
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        self.users.leave(Ticket(self.ticket));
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
