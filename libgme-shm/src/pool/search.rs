//! A request's way to its members, as a state machine that a thread or a task drives.

use super::candidates::{Candidates, Choice};
use super::demand::Demand;
use super::member::Member;
use super::reservation::{Reservation, SUCCESSION_POLL};
use super::survey::{self, Prospect};
use crate::error::{Error, Result};
use crate::liveness;
use crate::segment::pool_tags::PoolTag;
use crate::sys::{MILLISECOND, Nanos, SECOND};
use crate::waiting::Sleep;

/// How long past its deadline a request waits for those ahead that are only choosing. A try must not fail for them.
const GRACE: Nanos = 2 * SECOND;
/// How often it then looks, and how soon a request that gave way asks again.
const MOMENT: Nanos = 5 * MILLISECOND;
/// Each member is patrolled when a nap ends, so a request that stands at many naps for longer.
const NAP_PER_MEMBER: Nanos = MILLISECOND;
/// How often a request that keeps grants looks for an older one to give way to, which cannot wake it.
const COURTESY: Nanos = 40 * MILLISECOND;
/// How many picks may be lost to direct users and other pools before a request queues instead.
const PICKS: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Behind earlier requests of its pool and session.
    InLine,
    /// Asks only the members that look best.
    Picking { picks_left: u32 },
    /// Found too few, and waits for room to stand.
    OnPorch,
    /// In the queue of every candidate.
    Standing,
}

/// What came of one step.
enum Step {
    Again,
    Ready,
    /// It waits for something brief: another's choosing, or a grant that is on its way.
    Pause,
    /// It waits for holders to leave.
    Stall,
}

pub(super) enum Progress {
    /// It has been granted all that it asks for, and has given back the rest.
    Ready,
    /// There is nothing to do until one of its reservations changes, or this long has passed.
    Sleep(Nanos),
}

/// Dropping it gives everything back, the members first.
pub(super) struct Search {
    demand: Demand,
    stage: Stage,
    candidates: Candidates,
    desk: Option<Reservation>,
    porch: Option<Reservation>,
    /// A request with no place in line needs none at the desk or on the porch.
    line: Option<Reservation>,
    had_last_look: bool,
}

/// Whether a request may pass a gate, at which it has this reservation or needs none.
fn is_through(gate: &Option<Reservation>) -> bool {
    gate.as_ref().is_none_or(Reservation::is_granted)
}

impl Search {
    /// Takes the request's place in line. One that joins a holder passes the line, as it would a lock's queue.
    pub fn anywhere(demand: Demand) -> Result<Self> {
        let queues = demand.terms.host().is_none() && !demand.tag.passes;
        let line = queues.then(|| Reservation::in_line(&demand)).transpose()?;
        survey::enrol(&demand);
        Ok(Self { stage: Stage::InLine, line, ..Self::new((0..demand.tag.size).collect(), demand) })
    }

    /// Joins the queues of just these members, for a request that has had its turn in line and has chosen.
    pub fn among(members: Vec<usize>, demand: Demand) -> Result<Self> {
        let mut search = Self::new(members, demand);
        search.candidates.join_all(&search.demand)?;
        Ok(search)
    }

    fn new(members: Vec<usize>, demand: Demand) -> Self {
        let candidates = Candidates::new(members);
        Self {
            demand,
            stage: Stage::Standing,
            candidates,
            desk: None,
            porch: None,
            line: None,
            had_last_look: false,
        }
    }

    pub fn candidates(&self) -> &Candidates {
        &self.candidates
    }

    fn gates(&self) -> impl Iterator<Item = &Reservation> {
        self.line.iter().chain(&self.porch).chain(&self.desk)
    }

    pub fn reservations(&self) -> impl Iterator<Item = &Reservation> {
        self.gates().chain(self.candidates.iter())
    }

    /// The one reservation that it waits for, while it is in line.
    pub fn place_in_line(&self) -> Option<&Reservation> {
        self.line.as_ref().filter(|_| self.stage == Stage::InLine)
    }

    /// Does all that can be done without sleeping. Only in line can it sleep on one seat; from there on it needs the bell.
    pub fn advance(&mut self, sleep: Sleep) -> Result<Progress> {
        let mut gave_way = false;
        let span = loop {
            let sleep =
                if sleep == Sleep::OnSeat && self.stage != Stage::InLine { Sleep::OnBell } else { sleep };
            for gate in self.line.iter_mut().chain(&mut self.porch).chain(&mut self.desk) {
                gate.poll(sleep)?;
            }
            self.candidates.poll(&self.demand, sleep)?;
            let now = self.demand.at.now();
            let overdue = now.checked_sub(self.demand.deadline);
            match (self.step(overdue.is_some())?, overdue) {
                (Step::Again, _) => {}
                (Step::Ready, _) => return Ok(Progress::Ready),
                (Step::Stall, Some(_)) | (Step::Pause, Some(GRACE..)) => self.give_up()?,
                (Step::Pause, Some(_)) => break MOMENT,
                (_, None) if !is_through(&self.desk) || !self.candidates.give_way(self.demand.tag) => {
                    break self.nap(now);
                }
                // A policy of the member grants it out of turn, and would do so as often as it asked.
                (_, None) if gave_way => break MOMENT,
                (_, None) => gave_way = true,
            }
        };
        self.desk.take_if(|desk| desk.is_granted());
        Ok(Progress::Sleep(if self.candidates.forget_detained() { span.min(SUCCESSION_POLL) } else { span }))
    }

    fn step(&mut self, late: bool) -> Result<Step> {
        Ok(match self.stage {
            Stage::InLine if is_through(&self.line) => self.go_on(Stage::Picking { picks_left: PICKS }),
            Stage::InLine if late && self.line.as_ref().is_some_and(is_stalled) => Step::Stall,
            Stage::InLine => Step::Pause,
            Stage::OnPorch if is_through(&self.porch) => self.go_on(Stage::Standing),
            Stage::OnPorch => Step::Stall,
            Stage::Standing
                if self.desk.is_none()
                    && self.candidates.is_everywhere()
                    && self.candidates.choose(&self.demand, late).is_none() =>
            {
                Step::Stall
            }
            _ if self.line.is_some() && self.desk.is_none() => {
                self.desk = Some(Reservation::at_desk(&self.demand)?);
                Step::Again
            }
            _ if !is_through(&self.desk) => Step::Pause,
            Stage::Picking { picks_left } => self.pick(picks_left, late)?,
            Stage::Standing if self.candidates.join_all(&self.demand)? => Step::Again,
            Stage::Standing => {
                self.candidates.choose(&self.demand, late).map_or(Step::Stall, |it| self.settle_on(&it))
            }
        })
    }

    fn go_on(&mut self, stage: Stage) -> Step {
        self.stage = stage;
        Step::Again
    }

    /// Asks for just the best members, so that a request which need not wait takes no seat at the others.
    fn pick(&mut self, picks_left: u32, late: bool) -> Result<Step> {
        let choice = self.candidates.choose(&self.demand, late).filter(|_| picks_left > 0);
        self.candidates.keep_only(choice.as_deref().unwrap_or_default());
        Ok(match choice {
            Some(choice) if self.candidates.join(&self.demand, choice.iter().map(|&(_, index)| index))? => {
                self.go_on(Stage::Picking { picks_left: picks_left - 1 })
            }
            Some(choice) => self.settle_on(&choice),
            None if late => Step::Stall,
            None => {
                if let Some(line) = &self.line {
                    PoolTag { stalled: true, ..self.demand.tag }.write(line.place().seat());
                    self.porch = Some(Reservation::on_porch(&self.demand)?);
                }
                self.go_on(Stage::OnPorch)
            }
        })
    }

    /// If all that is left is to wait for a set-up, the request lets its line go on meanwhile.
    fn settle_on(&mut self, choice: &Choice) -> Step {
        let missing: Vec<_> =
            choice.iter().filter(|&&(_, index)| !self.candidates.is_granted(index)).collect();
        if missing.is_empty() {
            self.candidates.keep_only(choice);
            return Step::Ready;
        }
        if missing.iter().all(|&&(prospect, _)| prospect == Prospect::SettingUp) {
            self.candidates.commit_to(choice);
            self.stage = Stage::Standing;
            self.leave_gates();
        }
        Step::Pause
    }

    fn leave_gates(&mut self) {
        (self.desk, self.porch, self.line) = (None, None, None);
    }

    /// Fails, but for the first time: even the shortest timeout must not be lost to the dead.
    fn give_up(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.had_last_look, true) {
            self.reservations().take(1).for_each(|it| it.place().seat().tally.timeouts.count(1));
            return Err(Error::Timeout);
        }
        let members = self.candidates.indices().iter();
        let members = members.filter_map(|&index| survey::find(&self.demand.at, self.demand.member(index)));
        for lock in self.gates().map(Reservation::view).chain(members) {
            liveness::patrol_unless_crowded(lock);
        }
        Ok(())
    }

    fn nap(&self, now: Nanos) -> Nanos {
        let shortest = self.candidates.iter().len() as Nanos * NAP_PER_MEMBER;
        let span = |it: &Reservation| it.span().max(if it.is_granted() { 0 } else { shortest });
        let courtesy = self.candidates.iter().any(Reservation::is_granted).then_some(COURTESY.max(shortest));
        self.reservations().map(span).chain(courtesy).fold(self.demand.deadline - now, Nanos::min)
    }

    /// Enters the members of a search that is ready. If a grant was taken back meanwhile, the search goes on.
    pub fn enter(&mut self) -> Option<Vec<Member>> {
        self.candidates.enter(&self.demand).inspect(|_| self.leave_gates())
    }
}

/// Whether the first in this line waits for members, and is not merely choosing.
fn is_stalled(line: &Reservation) -> bool {
    survey::pool_requests(line.view()).iter().any(|&(tag, waits)| tag.stalled && !waits)
}
