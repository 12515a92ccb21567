//! What the hold of a `gmectl run` means for a request, with no timeout, that its own command makes. It only reads.

use crate::repair;
use crate::repair::order::{self, Claim, Reason, Verdict};
use crate::segment::{LockView, Process};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OwnRun {
    /// The request is to join this client.
    Admits(u64),
    /// The request can wait its turn. Joining would take all of the command's threads past their limit.
    LeavesRoom,
    /// The request would wait for ever.
    Blocks,
}

impl OwnRun {
    /// `None` if the lock is not held by a run of which this process is the command.
    pub fn at(view: LockView, session: Option<&str>, limit: Option<u32>) -> Option<Self> {
        let me = &view.at.identity;
        let run = view.at.insiders(view.id).filter(|it| it.child() == Some(me.pid)).find(|it| {
            let process = it.process();
            // A hold of `gmectl acquire` is in its owner's name, and another process may release it.
            process.pid_namespace == me.pid_namespace && process.own_pid != me.pid && it.is_alive()
        })?;
        Some(match limit {
            _ if !run.shares_with(session) => Self::Blocks,
            None => Self::Admits(run.process().client),
            Some(limit) if can_have_room(view, limit) => Self::LeavesRoom,
            Some(_) => Self::Blocks,
        })
    }
}

/// It cannot behind another session, which waits for the run, or if runs whose commands wait fill the limit.
fn can_have_room(view: LockView, limit: u32) -> bool {
    let at = view.at;
    let me = (at.identity.pid_namespace, at.identity.pid);
    let who = |claim: &Claim| {
        let process = Process::read(at, &at.seat(claim.seat)?.process, String::new());
        Some((process.pid_namespace, process.own_pid))
    };
    let mut claims = repair::observe(&at.survey_seats(view.id));
    order::plan(&mut claims, &repair::policy(view));
    claims.retain(|it| matches!(it.verdict, Verdict::Waits(_)) && it.deadline == 0 && at.is_alive(it.client));

    let mut from_rival = claims.iter().skip_while(|it| it.verdict != Verdict::Waits(Reason::Conflict));
    let is_behind_rival =
        from_rival.any(|it| it.verdict == Verdict::Waits(Reason::Behind) && who(it) == Some(me));
    let waiting: Vec<_> = claims.iter().filter_map(who).chain([me]).collect();
    let stuck_runs = at.insiders(view.id).filter(|it| {
        let process = it.process();
        let waits = |child| child != process.own_pid && waiting.contains(&(process.pid_namespace, child));
        it.child().is_some_and(waits) && it.is_alive()
    });
    !is_behind_rival && stuck_runs.count() < limit as usize
}
