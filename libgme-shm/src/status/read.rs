//! Taking a [`Snapshot`]: loads and liveness probes, and no write.

use std::time::Duration;

use super::census::Census;
use super::{Arena, Counters, FILE_QUEUE, LockStatus, Marks, Party, Process, Reason, Snapshot, host};
use crate::admin::Capacity;
use crate::repair;
use crate::repair::order::{self, Claim, Verdict};
use crate::segment::file::is_made_by_clients;
use crate::segment::format::layout::{Seat, Tally, VERSION};
use crate::segment::format::words::{LockId, Phase, SeatId, State, Terms};
use crate::segment::{Attachment, LockView, SeatList};

/// How often a lock is read while repairs keep changing it.
const READINGS: usize = 3;

impl Counters {
    fn add(&mut self, tally: &Tally, before: Option<&Tally>) {
        let before = before.map_or([0; 4], |tally| tally.words().map(|word| word.load()));
        let [passages, waits, waited, timeouts] =
            std::array::from_fn(|field| tally.words()[field].load().saturating_sub(before[field]));
        self.passages = self.passages.saturating_add(passages);
        self.waits = self.waits.saturating_add(waits);
        self.waited = self.waited.saturating_add(Duration::from_nanos(waited));
        self.timeouts = self.timeouts.saturating_add(timeouts);
    }
}

impl Snapshot {
    /// What stands for the segment called `name` while it has no file: no locks and no bytes. Only this user's own
    /// segment and one at a path have such a picture, since the first client will create them.
    pub fn before_creation(name: &str) -> Option<Self> {
        is_made_by_clients(name).then(|| Self {
            segment: name.into(),
            layout: VERSION,
            bytes: 0,
            retired: None,
            daemon: None,
            capacity: Capacity::default(),
            used: Capacity { locks: 0, seats: 0 },
            arenas: Vec::new(),
            totals: Counters::default(),
            marks: Marks::default(),
            locks: Vec::new(),
        })
    }

    pub(crate) fn read(at: &Attachment, only: Option<&str>) -> Self {
        let header = at.header();
        let mut totals = Counters { deaths: header.deaths_written.load(), ..Counters::default() };
        let arenas: Vec<_> = (at.shape.arenas.iter().zip(&header.arenas))
            .map(|(arena, record)| {
                let seats = arena.seats.clone().filter_map(|id| at.seat(SeatId(id)));
                let taken = seats
                    .inspect(|seat| totals.add(&seat.tally, None))
                    .filter(|it| !it.owner.load().is_empty());
                let (bound, used) = (record.bound.load() != 0, taken.count() as u32);
                Arena { node: arena.node, bound, seats: arena.seats.len() as u32, used }
            })
            .collect();

        let mut used = Capacity { locks: 0, seats: arenas.iter().map(|arena| arena.used).sum() };
        let mut census = Census::new(at);
        let mut locks = Vec::new();
        for (id, entry) in at.slots().filter(|(_, entry)| !entry.is_empty()) {
            let Some(view) = LockView::new(at, id) else { continue };
            totals.repairs = totals.repairs.saturating_add(view.lock.rebuilds.load());
            used.locks +=
                u32::from(entry.is_live() && (entry.first_seat().is_some() || view.lock.has_settings()));
            if entry.is_live() && only.is_none_or(|name| view.lock.name.equals(name)) {
                locks.push(LockStatus::read(view, &mut census));
            }
        }
        if let Some(name) = only.filter(|name| at.remembers_mark(name)) {
            let lock = locks.pop().unwrap_or_else(|| LockStatus::unused(name));
            locks.push(LockStatus { holder_died: true, unprepared: true, ..lock });
        }
        locks.sort_by(|a, b| a.name.cmp(&b.name));

        let deleted = || at.is_deleted().then_some(crate::Retirement::Deleted);
        Self {
            segment: at.name.clone(),
            layout: VERSION,
            bytes: at.shape.bytes(),
            retired: at.retirement().or_else(deleted),
            daemon: at.is_daemon_running().then(|| daemon(at)),
            capacity: at.shape.capacity(),
            used,
            arenas,
            totals,
            marks: Marks {
                remembered: if only.is_none() { at.remembered_marks() } else { 0 },
                forgotten: at.forgotten_marks(),
            },
            locks,
        }
    }
}

fn daemon(at: &Attachment) -> Process {
    Process::read(at, &at.header().daemon, "gmed".into())
}

fn process(at: &Attachment, seat: &Seat) -> Process {
    Process::read(at, &seat.process, seat.command.read())
}

/// A hold outlives a killed `gmectl run`, and is then its command's.
fn keeper(process: Process, child: Option<u32>) -> Process {
    match (process.pid, child) {
        (Some(pid), Some(child)) if host::has_ended(pid) => {
            Process { pid: Some(child), own_pid: child, ..process }
        }
        _ => process,
    }
}

impl LockStatus {
    /// A lock that has no slot.
    pub(super) fn unused(name: &str) -> Self {
        Self {
            name: name.into(),
            slot: LockId(0),
            holder_died: false,
            batch: None,
            auto_patience: false,
            open: false,
            may_open: true,
            last_session: None,
            unprepared: false,
            holders: Vec::new(),
            waiters: Vec::new(),
            in_protocol: Vec::new(),
            handles: 0,
            counters: Counters::default(),
            pools: Vec::new(),
        }
    }

    fn read(view: LockView, census: &mut Census) -> Self {
        let mut readings = 1;
        loop {
            let (before, seats) = (view.lock.control.load(), view.at.survey_seats(view.id));
            let (status, coherent) = Self::read_once(view, &seats, census);
            if (coherent && view.lock.control.load() == before) || readings == READINGS {
                return status;
            }
            readings += 1;
        }
    }

    /// Also says whether the holders that it saw could have been inside together.
    fn read_once(view: LockView, seats: &SeatList, census: &mut Census) -> (Self, bool) {
        let LockView { at, lock, .. } = view;
        let (mut claims, mut policy) = (repair::observe(seats), repair::policy(view));
        let mut holder_died = lock.holder_died();
        // Twice: first so that the budget of probes goes to the front of the queue, then without the dead.
        order::plan(&mut claims, &policy);
        claims.retain(|claim| {
            let alive = at.seat(claim.seat).is_some_and(|seat| census.is_alive(seat, !claim.waits()));
            // A holder that released and closed since it was observed is gone too, but idle.
            let died = !alive && at.seat(claim.seat).is_some_and(|seat| seat.state.load().is(Phase::Held));
            (holder_died, policy.unprepared) = (holder_died || died, policy.unprepared || died);
            alive
        });
        order::plan(&mut claims, &policy);
        let coherent = order::holders_agree(&claims);
        // The scan takes time. Of two holders that conflict, one has left by now, or has only made a stale claim.
        let inside = |claim: &&Claim| !claim.state.is(Phase::Claim) || coherent;
        let session = claims.iter().filter(inside).find(|claim| !claim.waits()).map(|claim| claim.key);
        claims.retain(|claim| claim.waits() || Some(claim.key) == session);

        let (mut holders, mut waiters): (Vec<_>, Vec<_>) = Default::default();
        let name = lock.name.read();
        for claim in &claims {
            // The front of a file's queue has its grant, and still waits for the kernel's lock.
            let awaits_kernel = name.starts_with(FILE_QUEUE) && claim.state.is(Phase::Granted);
            if claim.waits() || awaits_kernel { &mut waiters } else { &mut holders }
                .extend(Party::read(at, claim, policy.now));
        }
        holders.sort_by_key(|party| std::cmp::Reverse(party.age));
        let mut counters = Counters {
            deaths: lock.deaths.load(),
            repairs: lock.rebuilds.load().saturating_sub(lock.rebuilds_before.load()),
            ..Counters::default()
        };
        counters.add(&lock.tally, None);
        for &(id, seat) in seats {
            counters.add(&seat.tally, Some(&seat.tally_before));
            let state = seat.state.load();
            if state.is(Phase::Patient) && census.is_alive(seat, false) {
                let mut claim = Claim::read(id, seat, state);
                let passed_over = state.contains(State::PASSED_OVER);
                claim.verdict =
                    Verdict::Waits(if passed_over { Reason::PassedOver } else { Reason::Patient });
                waiters.extend(Party::read(at, &claim, policy.now));
            }
        }
        let status = Self {
            name,
            slot: view.id,
            holder_died,
            batch: Some(policy.batch).filter(|&batch| batch != 0).map(Duration::from_nanos),
            auto_patience: lock.has_auto_patience(),
            open: lock.control.load().is_open(),
            may_open: lock.never_open.load() == 0,
            last_session: (!policy.served.is_exclusive()).then(|| lock.served_name.read()),
            unprepared: policy.unprepared,
            holders,
            waiters,
            in_protocol: in_protocol(view, seats, census),
            handles: seats.iter().filter(|(_, seat)| !seat.owner.load().is_gone()).count(),
            counters,
            pools: at.pools_of(lock),
        };
        (status, coherent)
    }
}

fn in_protocol(view: LockView, seats: &SeatList, census: &mut Census) -> Vec<Process> {
    let at = view.at;
    let is_stepping = |seat: &Seat| {
        seat.busy.load() != 0 || matches!(seat.state.load().phase(), Phase::Relay | Phase::Claim)
    };
    let stepping = seats.iter().filter(|(_, seat)| is_stepping(seat) && census.is_alive(seat, true));
    let mut processes: Vec<_> = stepping.map(|(_, seat)| process(at, seat)).collect();
    if let Some(client) = view.lock.control.load().repairer().filter(|&client| at.is_alive(client)) {
        // The repairer may have freed its own seat, or be the daemon or an opener that found the segment full.
        let mut all = seats.iter().copied().chain(at.all_seats());
        let seated =
            all.find(|(_, seat)| seat.process.client.load() == client).map(|(_, seat)| process(at, seat));
        let seatless = [daemon(at), Process::read(at, &view.lock.sweeper, "opening a lock".into())];
        processes.extend(seated.into_iter().chain(seatless).find(|process| process.client == client));
    }
    processes.sort_by_key(|process| process.client);
    processes.dedup_by_key(|process| process.client);
    processes
}

impl Party {
    fn read(at: &Attachment, claim: &Claim, now: u64) -> Option<Self> {
        let seat = at.seat(claim.seat)?;
        let child = Some(seat.child.load() as u32).filter(|&pid| pid != 0);
        Some(Self {
            process: keeper(process(at, seat), child),
            child,
            thread: Some(seat.thread.load()).filter(|&thread| thread != 0),
            seat: claim.seat.0,
            serial: claim.state.only(Phase::Idle).bits(),
            node: at.shape.node_of(claim.seat.0),
            session: (!claim.key.is_exclusive()).then(|| seat.session.read()),
            age: Duration::from_nanos(now.saturating_sub(claim.since)),
            time_left: (claim.waits() && claim.deadline != 0)
                .then(|| Duration::from_nanos(claim.deadline.saturating_sub(now))),
            limit: claim.terms.limit(),
            offers_setup: claim.terms.contains(Terms::SETUP),
            preparing: claim.state.contains(State::PREPARE),
            reason: if let Verdict::Waits(reason) = claim.verdict { Some(reason) } else { None },
            pool: super::PoolClaim::read(seat, claim.state),
        })
    }
}
