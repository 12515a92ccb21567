//! What must be true when a request enters.

use gme_sim::{RawLock, sim};

use super::{Batching, Passage, Referee, Service, Session, Stage, conflict};

impl Referee {
    pub fn entered(&mut self, thread: usize, raw: &RawLock) {
        self.passage(thread).preparing = raw.setup_due();
        let new = *self.passage(thread);
        self.check_company(&new);
        self.check_cap(&new);
        self.check_order(&new);
        self.check_setup(&new, raw.previous_session());
        match self.service {
            Service::Open | Service::Retiring => {}
            Service::Retired(since) => {
                ensure!(new.began < since, "retirement: t{thread} came later, and entered")
            }
            Service::Drained => ensure!(false, "retirement: t{thread} entered a segment that had drained"),
        }
        self.histories[new.handle.lock].entered(&new, self.now);
        self.coverage.note("passages");
        self.passages[thread] = Some(Passage { stage: Stage::Inside, entered: self.now, ..new });
    }

    fn check_company(&self, new: &Passage) {
        for old in self.at(new.handle.lock, Stage::Inside) {
            let (a, b) = (new.thread, old.thread);
            ensure!(!conflict(new.ask.session, old.ask.session), "exclusion: t{a} entered beside t{b}");
            let intrudes = |guest: &Passage, host: &Passage| host.preparing && !guest.joins;
            ensure!(
                !intrudes(new, old) && !intrudes(old, new),
                "set-up: t{a} and t{b} are inside during one"
            );
        }
    }

    fn check_cap(&self, new: &Passage) {
        let Some(limit) = new.ask.limit.filter(|_| !new.joins) else { return };
        let holders = self.at(new.handle.lock, Stage::Inside);
        let is_earlier =
            |old: &&Passage| old.entered < new.began || (old.placed < new.began && old.ask.host.is_none());
        let earlier = holders.clone().filter(is_earlier).count();
        ensure!(earlier < limit as usize, "cap: t{} entered after {earlier} holders", new.thread);
        // Whichever of them was granted last had all the others beside it.
        let capped = holders.filter(|old| !old.joins && old.ask.limit.is_some_and(|it| it <= limit)).count();
        ensure!(capped < limit as usize, "cap: t{} is inside with {capped} under the same cap", new.thread);
    }

    fn check_order(&mut self, new: &Passage) {
        if let Some(other) = new.overtaken_by {
            ensure!(false, "order: t{other} came later than t{}, and entered before it", new.thread);
        }
        // The grant cannot have been decided before this.
        let decided = new.began.max(self.histories[new.handle.lock].last_conflict(new.ask.session));
        let is_earlier = |old: &&mut Passage| {
            old.handle.lock == new.handle.lock && old.stage == Stage::Asking && old.placed < new.began
        };
        for old in self.passages.iter_mut().flatten().filter(is_earlier) {
            let is_young = match self.batching {
                Batching::Never => false,
                Batching::Always(window) | Batching::Sometimes(window) => decided < old.placed + window,
            };
            if new.joins {
                self.coverage.note("joining request passed another");
            } else if !conflict(new.ask.session, old.ask.session) {
                // First in, first enabled. A granter that dies half-way leaves the rest to a repair.
                let enabled =
                    new.preparing || self.needs_patrols || !sim::is_ungranted(&self.auditor, old.handle.seat);
                ensure!(
                    enabled,
                    "enabling: t{} entered, but t{} came first and may not",
                    new.thread,
                    old.thread
                );
            } else if is_young {
                self.coverage.note("batch passed a request");
            } else {
                old.overtaken_by = Some(new.thread);
            }
        }
    }

    fn check_setup(&mut self, new: &Passage, previous: Option<String>) {
        let (history, thread) = (&self.histories[new.handle.lock], new.thread);
        if new.preparing {
            ensure!(new.ask.setup, "set-up: t{thread} is to run one that it did not offer");
            ensure!(
                history.may_need_setup(new.ask.session),
                "set-up: t{thread} is to run one that is not due"
            );
            ensure!(
                history.may_have_served(previous.as_deref()),
                "set-up: the last session was not {previous:?}"
            );
            if history.setup_failed() {
                self.coverage.note("set-up after a failed one");
            }
        } else if new.ask.setup && !new.joins {
            let others = self.on(new.handle.lock).filter(|other| other.thread != thread);
            ensure!(!history.needs_setup(new, others), "set-up: t{thread} entered without one that was due");
            self.coverage.note("set-up not due");
        }
    }

    /// An exclusive holder is about to downgrade to `session`, or another to try an upgrade. Returns what it will be.
    pub fn converting(&mut self, thread: usize, session: &'static str) -> Session {
        let passage = self.passage(thread);
        passage.converting = true;
        let to = passage.ask.session.is_none().then_some(session);
        if to.is_some() {
            self.set_session(thread, to);
        }
        to
    }

    pub fn converted(&mut self, thread: usize, to: Session, done: bool) {
        self.passage(thread).converting = false;
        if done && to.is_none() {
            let lock = self.passage(thread).handle.lock;
            ensure!(
                self.at(lock, Stage::Inside).count() == 1,
                "exclusion: t{thread} upgraded beside another"
            );
            self.set_session(thread, None);
        }
        self.coverage.note(match (to, done) {
            (Some(_), _) => "hold downgraded",
            (None, true) => "hold upgraded",
            (None, false) => "upgrade refused",
        });
    }

    fn set_session(&mut self, thread: usize, session: Session) {
        self.passage(thread).ask.session = session;
        let passage = *self.passage(thread);
        self.histories[passage.handle.lock].entered(&passage, self.now);
    }

    pub fn finishing_setup(&mut self, thread: usize) {
        self.passage(thread).preparing = false;
        let passage = *self.passage(thread);
        self.histories[passage.handle.lock].prepared(passage.ask.session);
    }

    /// A holder asked for the holder-died mark at `asked`, and now has the answer. Returns the present time.
    pub fn told(&mut self, thread: usize, asked: u64, died: bool) -> u64 {
        let lock = self.passage(thread).handle.lock;
        let history = &self.histories[lock];
        if died {
            ensure!(history.may_be_marked(asked), "mark: t{thread} was told of a death, but there was none");
            self.coverage.note("holder told of a death");
        } else {
            ensure!(!history.is_marked(asked), "mark: t{thread} was not told of a holder's death");
        }
        self.now
    }

    pub fn clearing(&mut self, thread: usize, told: u64) {
        let lock = self.passage(thread).handle.lock;
        self.histories[lock].clearing(told);
    }

    pub fn cleared(&mut self, thread: usize) {
        let passage = *self.passage(thread);
        if passage.ask.session.is_none() {
            self.histories[passage.handle.lock].cleared_alone(self.now);
        }
    }
}
