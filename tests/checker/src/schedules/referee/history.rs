//! What one lock's past says of its holder-died mark and its set-up: for each, what must be so and what may be.

use super::{Nanos, Passage, Session, Stage, conflict};

/// A holder that died or abandoned the lock, and that nobody can have cleared.
struct Death {
    thread: usize,
    session: Session,
    time: Nanos,
    /// From when the mark is certain to show it.
    noticed: Nanos,
}

#[derive(Default)]
pub struct History {
    /// The session last served, for certain unless `served_in_doubt`.
    served: Session,
    served_in_doubt: bool,
    /// When a holder of each session was last inside.
    exits: Vec<(Session, Nanos)>,
    /// The sessions, since the last entry, of requests that may have been granted without a set-up and never entered.
    unseen_grants: Vec<Session>,
    /// A request that begins after this finds a set-up due.
    unprepared_since: Option<Nanos>,
    may_be_unprepared: bool,
    setting_up: bool,
    last_setup: Nanos,
    /// A joining request may enter beside a set-up, even before its host has seen its own grant. From then on
    /// the referee cannot tell that a set-up was not due.
    pub had_guests: bool,
    deaths: Vec<Death>,
    may_be_marked_until: Nanos,
}

impl History {
    pub fn entered(&mut self, passage: &Passage, now: Nanos) {
        let session = passage.ask.session;
        for death in self.deaths.iter_mut().filter(|death| conflict(death.session, session)) {
            death.noticed = death.noticed.min(now);
        }
        self.unseen_grants.clear();
        if passage.preparing {
            (self.setting_up, self.last_setup, self.may_be_unprepared) = (true, now, false);
        } else {
            (self.served, self.served_in_doubt) = (session, false);
        }
    }

    pub fn prepared(&mut self, session: Session) {
        (self.served, self.served_in_doubt) = (session, false);
        (self.setting_up, self.unprepared_since) = (false, None);
    }

    pub fn left(&mut self, passage: &Passage, now: Nanos, dies: bool) {
        let session = passage.ask.session;
        self.exits.retain(|exit| exit.0 != session);
        self.exits.push((session, now));
        if dies {
            self.deaths.push(Death { thread: passage.thread, session, time: now, noticed: Nanos::MAX });
            (self.may_be_unprepared, self.may_be_marked_until) = (true, Nanos::MAX);
        }
    }

    pub fn ended(&mut self, passage: &Passage, now: Nanos) {
        if passage.entered == Nanos::MAX && (!passage.ask.setup || passage.joins) {
            self.unseen_grants.push(passage.ask.session);
        }
        let is_abandonment =
            |death: &&mut Death| death.thread == passage.thread && death.time > passage.began;
        if let Some(death) = self.deaths.iter_mut().find(is_abandonment) {
            death.noticed = death.noticed.min(now);
            if !passage.joins && self.last_setup < death.time {
                self.unprepared_since.get_or_insert(now);
            }
        }
    }

    pub fn killed(&mut self, passage: &Passage, now: Nanos) {
        if passage.stage == Stage::Inside {
            self.left(passage, now, true);
            if !passage.joins {
                self.unprepared_since.get_or_insert(now);
            }
        }
        // It may have been inside for all that the lock knew, and have written half of its session's name.
        self.unseen_grants.push(passage.ask.session);
        (self.served_in_doubt, self.may_be_unprepared, self.may_be_marked_until) = (true, true, Nanos::MAX);
    }

    /// Nobody has the lock open, so its slot may go to another name.
    pub fn may_be_forgotten(&mut self) {
        self.served_in_doubt = true;
        // A new lock of this name is due a set-up only until it serves a member that offers none.
        (self.setting_up, self.unprepared_since, self.may_be_unprepared) = (false, None, true);
    }

    pub fn last_conflict(&self, session: Session) -> Nanos {
        self.exits.iter().filter(|exit| conflict(exit.0, session)).map(|exit| exit.1).max().unwrap_or(0)
    }

    pub fn setup_failed(&self) -> bool {
        self.setting_up
    }

    pub fn may_need_setup(&self, session: Session) -> bool {
        conflict(self.served, session) || self.is_in_doubt() || self.setting_up
    }

    pub fn may_have_served(&self, session: Option<&str>) -> bool {
        self.is_in_doubt() || self.served == session
    }

    fn is_in_doubt(&self) -> bool {
        self.served_in_doubt || self.may_be_unprepared || self.had_guests
    }

    /// A member that offers no set-up makes the lock serve its session without one, from the moment of its grant.
    pub fn needs_setup<'a>(&self, passage: &Passage, mut others: impl Iterator<Item = &'a Passage>) -> bool {
        let session = passage.ask.session;
        let may_serve = |other: &Passage| other.ask.session == session && (!other.ask.setup || other.joins);
        let switches = conflict(self.served, session)
            && !self.unseen_grants.contains(&session)
            && !others.any(may_serve);
        let spoiled = self.setting_up || self.unprepared_since.is_some_and(|since| since < passage.began);
        session.is_none() || switches || spoiled
    }

    pub fn is_marked(&self, asked: Nanos) -> bool {
        self.deaths.iter().any(|death| death.noticed < asked)
    }

    pub fn may_be_marked(&self, asked: Nanos) -> bool {
        asked < self.may_be_marked_until
    }

    /// A holder clears the deaths of which it may have been told.
    pub fn clearing(&mut self, told: Nanos) {
        self.deaths.retain(|death| death.time > told);
    }

    /// An exclusive holder has cleared the mark. Every earlier holder's death was noticed before it entered.
    pub fn cleared_alone(&mut self, now: Nanos) {
        self.may_be_marked_until = now;
    }
}
