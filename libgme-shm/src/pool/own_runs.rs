//! A request made under a `gmectl run` that holds some of the pool's members. The run waits for it, so it must wait
//! neither for the run nor for a request that does.

use std::cell::LazyCell;

use super::demand::Demand;
use super::survey;
use crate::error::{Error, Result};
use crate::own_run::OwnRun;
use crate::segment::LockView;
use crate::sys::Nanos;
use crate::sys::identity::lineage;

/// What one request knows of the runs around it. They are older than it, so none is ever added.
#[derive(Default)]
pub(super) struct OwnRuns {
    /// No member is held by a run of which this very process is the command.
    is_no_command: bool,
    /// The members held by runs whose command this process is or descends from, each with the run's client.
    around: Option<Vec<(usize, u64)>>,
}

impl OwnRuns {
    /// For a request that has to wait. Fails if the wait could never end, or says whether it has changed `demand`.
    pub fn heed(&mut self, demand: &mut Demand) -> Result<bool> {
        Ok(self.join(demand)? | self.pass_those_who_wait_for_them(demand))
    }

    /// Keeps the command itself, if it has no timeout, from waiting for its run.
    fn join(&mut self, demand: &mut Demand) -> Result<bool> {
        if self.is_no_command || demand.deadline != Nanos::MAX || demand.terms.host().is_some() {
            return Ok(false);
        }
        let own_run = |(index, member)| {
            Some((index, OwnRun::at(member, demand.session.as_deref(), demand.terms.limit())?))
        };
        let runs: Vec<_> = members(demand).filter_map(own_run).collect();
        self.is_no_command = runs.is_empty();
        let mut blocked = runs.iter().filter(|&&(_, run)| run == OwnRun::Blocks);
        if let Some(&(index, _)) = blocked.nth(demand.tag.size - demand.tag.count) {
            return Err(Error::Deadlock { lock: demand.member(index).into() });
        }
        let host =
            runs.iter().find_map(|&(_, run)| if let OwnRun::Admits(it) = run { Some(it) } else { None });
        Ok(host.inspect(|&host| demand.terms = demand.terms.with_host(host)).is_some())
    }

    /// An older request for several members keeps the free ones, and its line, while it waits for a run's.
    fn pass_those_who_wait_for_them(&mut self, demand: &mut Demand) -> bool {
        if demand.tag.passes {
            return false;
        }
        let still_held = |&(index, run): &(usize, u64)| {
            let member = survey::find(&demand.at, demand.member(index))?;
            demand.at.insiders(member.id).any(|it| it.process().client == run).then_some(member)
        };
        let held = self.around.get_or_insert_with(|| runs_around(demand)).iter().filter_map(still_held);
        let is_held_up = (held.flat_map(survey::pool_requests))
            .any(|(other, waits)| waits && other.count > 1 && other.is_older_than(demand.tag));
        demand.tag.passes = is_held_up;
        is_held_up
    }
}

fn members(demand: &Demand) -> impl Iterator<Item = (usize, LockView<'_>)> {
    (0..demand.tag.size).filter_map(|index| Some((index, survey::find(&demand.at, demand.member(index))?)))
}

fn runs_around(demand: &Demand) -> Vec<(usize, u64)> {
    let (at, kin) = (&demand.at, LazyCell::new(lineage));
    let holders =
        members(demand).flat_map(|(index, it)| at.insiders(it.id).map(move |holder| (index, holder)));
    let around = holders.filter_map(|(index, holder)| {
        let (command, run) = (holder.child()?, holder.process());
        // A hold of `gmectl acquire` names its owner, who need not be waiting for this process.
        let is_run = run.pid_namespace == at.identity.pid_namespace && run.own_pid != command;
        (is_run && kin.contains(&command)).then_some((index, run.client))
    });
    around.collect()
}
