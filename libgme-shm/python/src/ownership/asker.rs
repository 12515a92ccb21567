//! Describing this process's holds to [`gme_shm::nesting`], as the maker of a new request sees them.

use gme_shm::nesting::{self, OwnHold, Standing, Verdict};
use pyo3::intern;
use pyo3::prelude::*;

use super::origin::{Relation, Trace};
use super::users::{Holder, Ticket, Users};
use crate::interpreter::python_half;
use crate::terms::{Terms, Tie};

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

    pub fn judge(&self, users: &Users, lock: &str) -> Verdict {
        let verdict = users.with_holders(|holders| {
            let holds: Vec<_> = holders.iter().map(|(ticket, it)| self.describe(*ticket, it)).collect();
            nesting::judge(lock, &self.terms.request(), &holds)
        });
        match verdict {
            Verdict::Queue if !self.yields && users.has_waiter_of_this_thread() => {
                let who = if self.here.looping { "a task of this thread" } else { "this thread" };
                Verdict::OnlyTry(format!("{who} already awaits lock {lock:?}, so the wait would never end"))
            }
            verdict => verdict,
        }
    }

    fn describe<'h>(&self, ticket: Ticket, holder: &'h Holder) -> OwnHold<'h> {
        let relation = self.here.relation(&holder.origin);
        let mut hold = OwnHold::new(ticket, holder.session.as_deref(), self.standing(relation));
        (hold.lender, hold.preparing) = (holder.lender, holder.preparing);
        (hold.owner, hold.advice) = match relation {
            Relation::Task => ("a task of this thread", Some("use async with")),
            Relation::Greenlet => {
                ("a greenlet or coroutine of this thread", Some("only gevent and asyncio can wait in turn"))
            }
            Relation::Sibling => ("a suspended block of this thread", None),
            _ if self.is_task && holder.awaited => ("this task", None),
            _ => ("this thread", None),
        };
        hold
    }

    fn standing(&self, relation: Relation) -> Standing {
        match relation {
            Relation::Inside | Relation::InLoopInside => Standing::Around,
            // Something else may yet resume it, and with a timeout it does no harm to find out.
            Relation::Sibling if self.terms.timeout.is_some() && !self.stops_everything => Standing::InDoubt,
            Relation::Sibling => Standing::Stalled,
            Relation::Task if !self.is_task && (self.here.looping || !self.yields) => Standing::Stalled,
            Relation::Greenlet if !self.yields => Standing::Stalled,
            Relation::Handed if self.stops_everything && self.terms.tie == Tie::Caller => Standing::Stalled,
            _ => Standing::Apart,
        }
    }
}
