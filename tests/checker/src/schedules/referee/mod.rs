//! Judges a run by what the threads saw of it. Each failure starts with the name of the promise that it breaks.
//!
//! A call takes effect at some moment between its start and its return. So each rule asks only what holds whichever
//! moment that was.

mod entry;
mod history;
mod progress;

use gme_sim::{Client, RawLock, sim};

use self::history::History;
use super::scenario::{Batching, LOCKS, Scenario};
use super::{Coverage, Nanos};

/// `None` is exclusive.
type Session = Option<&'static str>;

fn conflict(a: Session, b: Session) -> bool {
    a.is_none() || a != b
}

/// A request, as the referee is told of it.
#[derive(Clone, Copy, Debug)]
pub struct Ask {
    pub session: Session,
    pub timeout: Option<Nanos>,
    /// `Nanos::MAX` is automatic.
    pub patience: Nanos,
    pub limit: Option<u32>,
    pub setup: bool,
    pub host: Option<u64>,
}

#[derive(Clone, Copy)]
struct Handle {
    client: u64,
    lock: usize,
    slot: u32,
    seat: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Asking,
    Inside,
    /// In the call that releases or withdraws.
    Leaving,
}

#[derive(Clone, Copy)]
struct Passage {
    thread: usize,
    handle: Handle,
    ask: Ask,
    stage: Stage,
    began: Nanos,
    /// When it got its place in the order, and when it entered; `Nanos::MAX` until then.
    placed: Nanos,
    entered: Nanos,
    preparing: bool,
    /// Its host may have held the lock while it asked.
    joins: bool,
    /// That is a fault only if it enters after all: it may have been withdrawn already.
    overtaken_by: Option<usize>,
    /// A patrol has taken it for stopped, and it is out of the order until it has rejoined.
    passed_over: bool,
    converting: bool,
    slept: Nanos,
    stalled_since: Option<Nanos>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Service {
    Open,
    Retiring,
    Retired(Nanos),
    Drained,
}

pub struct Referee {
    pub now: Nanos,
    pub coverage: Coverage,
    auditor: Client,
    batching: Batching,
    handles: Vec<Option<Handle>>,
    passages: Vec<Option<Passage>>,
    histories: [History; LOCKS.len()],
    service: Service,
    /// Something has happened that the protocol leaves to a patrol.
    needs_patrols: bool,
    stopped_until: Nanos,
    /// A thread may run later than its timer by more than the grace.
    may_be_late: bool,
}

impl Referee {
    pub fn new(scenario: &Scenario, auditor: Client, coverage: Coverage) -> Self {
        Self {
            now: 0,
            coverage,
            auditor,
            batching: scenario.batching,
            handles: vec![None; scenario.threads + 1],
            passages: vec![None; scenario.threads + 1],
            histories: Default::default(),
            service: Service::Open,
            needs_patrols: false,
            stopped_until: 0,
            may_be_late: scenario.stops > 0
                || scenario.hasty_clock
                || scenario.grace.is_some()
                || scenario.bell.is_possible(),
        }
    }

    fn passage(&mut self, thread: usize) -> &mut Passage {
        self.passages[thread].as_mut().expect("the thread has a request")
    }

    fn on(&self, lock: usize) -> impl Iterator<Item = &Passage> + Clone {
        self.passages.iter().flatten().filter(move |passage| passage.handle.lock == lock)
    }

    fn at(&self, lock: usize, stage: Stage) -> impl Iterator<Item = &Passage> + Clone {
        self.on(lock).filter(move |passage| passage.stage == stage)
    }

    pub fn opened(&mut self, thread: usize, lock: usize, raw: &RawLock) {
        let new = Handle { client: raw.client().id(), lock, slot: sim::slot(raw), seat: sim::seat(raw) };
        ensure!(
            raw.name() == LOCKS[lock],
            "names: t{thread} asked for {} and got {}",
            LOCKS[lock],
            raw.name()
        );
        for old in self.handles.iter().flatten() {
            ensure!(
                (old.lock == lock) == (old.slot == new.slot),
                "names: {} has no slot of its own",
                LOCKS[lock]
            );
            ensure!(old.seat != new.seat, "seats: two handles have seat {}", new.seat);
        }
        self.handles[thread] = Some(new);
    }

    pub fn closing(&mut self, thread: usize) {
        if self.passages[thread].is_some() {
            self.leaving(thread, false);
        }
        self.forget_handle(thread);
    }

    fn forget_handle(&mut self, thread: usize) {
        let Some(Handle { lock, .. }) = self.handles[thread].take() else { return };
        if self.handles.iter().flatten().all(|other| other.lock != lock) {
            self.histories[lock].may_be_forgotten();
        }
    }

    pub fn began(&mut self, thread: usize, ask: Ask) {
        let handle = self.handles[thread].expect("the thread has a handle");
        let mut new = Passage {
            thread,
            handle,
            ask,
            stage: Stage::Asking,
            began: self.now,
            placed: Nanos::MAX,
            entered: Nanos::MAX,
            preparing: false,
            // The dead hold the lock until that is noticed.
            joins: ask.host.is_some() && self.needs_patrols,
            overtaken_by: None,
            passed_over: false,
            converting: false,
            slept: 0,
            stalled_since: None,
        };
        for other in self.passages.iter_mut().flatten() {
            if other.handle.lock == handle.lock && !conflict(other.ask.session, ask.session) {
                new.joins |= ask.host == Some(other.handle.client);
                other.joins |= other.ask.host == Some(handle.client);
                self.histories[handle.lock].had_guests |= new.joins || other.joins;
            }
        }
        self.passages[thread] = Some(new);
    }

    pub fn placed(&mut self, thread: usize) {
        let (now, passage) = (self.now, self.passage(thread));
        ensure!(passage.placed == Nanos::MAX, "order: t{thread} lost its place and had to queue again");
        (passage.placed, passage.passed_over) = (now, false);
    }

    pub fn passed_over(&mut self, seat: u32) {
        // A thread that is stopped while it closes its handle still has a passage, on a seat that it has given up.
        let on_seat = self.passages.iter_mut().flatten().filter(|it| it.handle.seat == seat);
        let Some(passage) = on_seat.max_by_key(|it| it.began) else { return };
        ensure!(passage.stage != Stage::Inside, "exclusion: t{} was robbed of its hold", passage.thread);
        ensure!(self.may_be_late, "order: t{} was passed over, though it ran on time", passage.thread);
        (passage.placed, passage.passed_over, passage.overtaken_by) = (Nanos::MAX, true, None);
    }

    pub fn leaving(&mut self, thread: usize, abandons: bool) {
        let passage = *self.passage(thread);
        if passage.stage == Stage::Inside {
            self.histories[passage.handle.lock].left(&passage, self.now, abandons);
        }
        self.passage(thread).stage = Stage::Leaving;
    }

    /// The thread's request, if it had one, is over.
    pub fn ended(&mut self, thread: usize) {
        if let Some(passage) = self.passages[thread].take() {
            self.histories[passage.handle.lock].ended(&passage, self.now);
        }
    }

    pub fn killed(&mut self, thread: usize) {
        self.needs_patrols = true;
        if let Some(passage) = self.passages[thread].take() {
            self.histories[passage.handle.lock].killed(&passage, self.now);
        }
        // Each death has its own time to be noticed.
        for other in self.passages.iter_mut().flatten() {
            other.stalled_since = None;
        }
        self.forget_handle(thread);
    }

    pub fn stopped(&mut self, until: Nanos) {
        self.stopped_until = self.stopped_until.max(until);
    }

    pub fn left_unseen(&mut self) {
        self.coverage.note("holder left an open session unseen");
        self.needs_patrols = true;
    }

    pub fn retiring(&mut self) {
        self.service = Service::Retiring;
    }

    pub fn retired(&mut self) {
        self.service = Service::Retired(self.now);
    }

    pub fn refused(&mut self) {
        ensure!(self.service != Service::Open, "retirement: a segment in service refused a call");
        self.coverage.note("request refused by a retired segment");
    }

    pub fn drained(&mut self) {
        let inside = self.passages.iter().flatten().any(|passage| passage.stage == Stage::Inside);
        ensure!(!inside, "retirement: the segment is said to have drained, but has a holder");
        self.coverage.note("retired segment drained");
        self.service = Service::Drained;
    }

    pub fn all_ended(&mut self) {
        sim::sweep(&self.auditor);
        if let Err(problem) = sim::audit_unused(&self.auditor) {
            ensure!(false, "leaks: {problem}");
        }
    }
}
