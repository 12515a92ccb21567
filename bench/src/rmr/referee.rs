//! Follows every request through a run, and notes each property that it sees broken.

use crate::algorithms::Property;

/// Where a process is in its passage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// Between passages, or yet to make the first access of one.
    #[default]
    Remainder,
    /// In the doorway, or anywhere in an entry that marks none.
    Doorway,
    Waiting,
    Inside,
    Leaving,
}

#[derive(Clone, Default)]
struct Request {
    phase: Phase,
    session: u64,
    started: u64,
    doorway_done: u64,
    stuck: bool,
    /// The properties by which it must not get stuck from now on.
    enabled_by: Vec<Property>,
    overtaken: usize,
    bypassed: usize,
}

/// What a run showed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    /// Two processes that were inside together in different sessions.
    pub collision: Option<(usize, usize)>,
    /// The properties that a single moment can refute, and did.
    pub broken: Vec<Property>,
    /// The most entries by others that one request saw.
    pub most_overtaken: usize,
    /// The same, counting from the end of its doorway.
    pub most_bypassed: usize,
}

impl Findings {
    fn refute(&mut self, property: Property) {
        if !self.broken.contains(&property) {
            self.broken.push(property);
        }
    }
}

pub struct Referee {
    requests: Vec<Request>,
    /// Orders the starts and ends of doorways.
    clock: u64,
    pub findings: Findings,
}

impl Referee {
    pub fn new(processes: usize) -> Self {
        Self { requests: vec![Request::default(); processes], clock: 0, findings: Findings::default() }
    }

    pub fn phase(&self, process: usize) -> Phase {
        self.requests[process].phase
    }

    pub fn wants(&mut self, process: usize, session: u64) {
        self.requests[process] = Request { session, ..Request::default() };
    }

    /// A request starts with its first access, since nobody can know of it sooner.
    pub fn accessed(&mut self, process: usize) {
        let request = &mut self.requests[process];
        request.stuck = false;
        if request.phase == Phase::Remainder {
            self.clock += 1;
            (request.phase, request.started) = (Phase::Doorway, self.clock);
        }
    }

    /// Only the first call of a passage counts, so that a lock can be built of locks.
    pub fn doorway_done(&mut self, process: usize) {
        self.accessed(process);
        if self.phase(process) == Phase::Doorway {
            self.clock += 1;
            let unopposed = !self.is_opposed(process);
            let request = &mut self.requests[process];
            (request.phase, request.doorway_done) = (Phase::Waiting, self.clock);
            request.enabled_by.extend(unopposed.then_some(Property::StrongConcurrentEntering));
        }
    }

    /// The process cannot go on until another takes a step.
    pub fn stuck(&mut self, process: usize) {
        if self.phase(process) == Phase::Leaving {
            return;
        }
        if !self.is_opposed(process) {
            self.findings.refute(Property::ConcurrentEntering);
        }
        self.requests[process].stuck = true;
        for &property in &self.requests[process].enabled_by {
            self.findings.refute(property);
        }
    }

    pub fn woken(&mut self, process: usize) {
        self.requests[process].stuck = false;
    }

    pub fn entered(&mut self, process: usize) {
        self.accessed(process);
        let Request { session, started, .. } = self.requests[process];
        let findings = &mut self.findings;
        for (index, other) in self.requests.iter_mut().enumerate().filter(|&(index, _)| index != process) {
            match other.phase {
                Phase::Inside if other.session != session => findings.collision = Some((index, process)),
                Phase::Doorway => other.overtaken += 1,
                Phase::Waiting => {
                    other.overtaken += 1;
                    other.bypassed += 1;
                    if other.doorway_done > started {
                        continue;
                    } else if other.session != session {
                        findings.refute(Property::FirstComeFirstServed);
                    } else if other.stuck {
                        findings.refute(Property::FirstInFirstEnabled);
                    } else {
                        other.enabled_by.push(Property::FirstInFirstEnabled);
                    }
                }
                _ => {}
            }
        }
        let request = &mut self.requests[process];
        request.phase = Phase::Inside;
        findings.most_overtaken = findings.most_overtaken.max(request.overtaken);
        findings.most_bypassed = findings.most_bypassed.max(request.bypassed);
    }

    pub fn leaving(&mut self, process: usize) {
        self.requests[process].phase = Phase::Leaving;
    }

    pub fn left(&mut self, process: usize) {
        self.requests[process].phase = Phase::Remainder;
    }

    fn is_opposed(&self, process: usize) -> bool {
        let session = self.requests[process].session;
        self.requests.iter().any(|other| other.phase != Phase::Remainder && other.session != session)
    }
}
