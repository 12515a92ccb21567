//! What the holds of this process mean for a new request on the same lock.

use pyo3::intern;
use pyo3::prelude::*;

use super::origin::{Relation, Trace};
use super::users::{Holder, Ticket, Users};
use crate::interpreter::python_half;
use crate::terms::{Terms, Tie};

#[derive(Clone)]
pub enum Verdict {
    Queue,
    /// Enter at once, beside a hold that would otherwise be waited for. If the request has a limit, it borrows the
    /// place of the hold with this ticket.
    Join(Option<Ticket>),
    /// It must not wait, for this reason.
    OnlyTry(String),
    /// It must not wait in the queue, but whoever has borrowed the place that it needs will give it back.
    TryUntilFree,
}

impl Verdict {
    pub fn lender(&self) -> Option<Ticket> {
        if let Self::Join(lender) = self { *lender } else { None }
    }
}

/// A request, and the position of its caller.
pub struct Asker<'a> {
    terms: &'a Terms,
    here: Trace,
    is_task: bool,
    /// Its thread goes on with other tasks or greenlets while it waits.
    yields: bool,
    /// While it waits, nothing can run that its thread has handed a hold to.
    stops_everything: bool,
}

impl<'a> Asker<'a> {
    pub fn new(py: Python, terms: &'a Terms, is_task: bool) -> PyResult<Self> {
        let here = Trace::here(py, usize::from(is_task))?;
        let (yields, is_only_thread): (bool, bool) = match is_task {
            true => (true, false),
            false => python_half(py)?.call_method0(intern!(py, "company"))?.extract()?,
        };
        let stops_everything = !yields && (is_only_thread || here.looping);
        Ok(Self { terms, here, is_task, yields, stops_everything })
    }

    /// Whether a hold cannot end for as long as this request waits.
    fn stops(&self, relation: Relation) -> bool {
        match relation {
            Relation::Inside | Relation::InLoopInside => true,
            // Something else may yet resume it, and with a timeout it does no harm to find out.
            Relation::Sibling => self.terms.timeout.is_none() || self.stops_everything,
            Relation::Task => !self.is_task && (self.here.looping || !self.yields),
            Relation::Greenlet => !self.yields,
            Relation::Handed => self.stops_everything && self.terms.tie == Tie::Caller,
            Relation::Unrelated => false,
        }
    }

    fn shares(&self, holder: &Holder) -> bool {
        self.terms.session.is_some() && holder.session == self.terms.session
    }

    pub fn judge(&self, users: &Users, lock: &str) -> Verdict {
        let verdict = users.with_holders(|holders| {
            let holders: Vec<_> =
                holders.iter().map(|(ticket, it)| (*ticket, self.here.relation(&it.origin), it)).collect();
            self.judge_nesting(&holders, lock).unwrap_or_else(|| self.judge_rivals(&holders, lock))
        });
        match verdict {
            Verdict::Queue if !self.yields && users.has_waiter_of_this_thread() => {
                let who = if self.here.looping { "a task of this thread" } else { "this thread" };
                Verdict::OnlyTry(format!("{who} already awaits lock {lock:?}, so the wait would never end"))
            }
            verdict => verdict,
        }
    }

    /// For a request made inside a hold of its session, which lends its place to one request at a time.
    fn judge_nesting(&self, holders: &[(Ticket, Relation, &Holder)], lock: &str) -> Option<Verdict> {
        let &(outer, ..) = holders.iter().rfind(|(_, relation, holder)| {
            matches!(relation, Relation::Inside | Relation::InLoopInside) && self.shares(holder)
        })?;
        Some(match holders.iter().find(|(.., holder)| holder.lender == Some(outer)) {
            _ if self.terms.limit.is_none() => Verdict::Join(None),
            None => Verdict::Join(Some(outer)),
            Some(&(_, relation, holder)) if self.stops(relation) => self.refusal(lock, relation, holder),
            Some(_) => Verdict::TryUntilFree,
        })
    }

    fn judge_rivals(&self, holders: &[(Ticket, Relation, &Holder)], lock: &str) -> Verdict {
        // With no limit, joining costs only a waiter's turn, and that waiter might never get it.
        let may_join = |&(_, relation, holder): &(Ticket, Relation, &Holder)| {
            (relation == Relation::Sibling || self.stops(relation))
                && self.shares(holder)
                && !holder.preparing
        };
        if self.terms.limit.is_none() && holders.iter().any(may_join) {
            return Verdict::Join(None);
        }
        let stopped: Vec<_> = holders.iter().filter(|(_, relation, _)| self.stops(*relation)).collect();
        // Others may make room. If one of another session is waiting for that room, the timeout ends the matter.
        let has_hope = self.terms.timeout.is_some()
            && self.terms.limit.is_some_and(|limit| stopped.len() < limit as usize)
            && stopped.iter().all(|it| may_join(it));
        match stopped.last() {
            Some(&&(_, relation, holder)) if !has_hope => self.refusal(lock, relation, holder),
            _ => Verdict::Queue,
        }
    }

    fn refusal(&self, lock: &str, relation: Relation, holder: &Holder) -> Verdict {
        let (who, cure) = match relation {
            Relation::Task => ("a task of this thread", "; use async with"),
            Relation::Greenlet => {
                ("a greenlet or coroutine of this thread", "; only gevent and asyncio can wait in turn")
            }
            Relation::Sibling => ("a suspended block of this thread", ""),
            _ if self.is_task && holder.awaited => ("this task", ""),
            _ => ("this thread", ""),
        };
        let how = holder.session.as_ref().map_or("exclusively".into(), |name| format!("in session {name:?}"));
        Verdict::OnlyTry(format!(
            "{who} already holds lock {lock:?} {how}, so the wait would never end{cure}"
        ))
    }
}
