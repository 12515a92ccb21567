//! Telling a person why a run does not start.

use std::time::Duration;

use gme_shm::command::{Holder, Notice};
use gme_shm::status::{LockStatus, Party, Process, Reason, Snapshot};

use super::hold::Hold;
use super::plan::Plan;

/// How many holders are named.
const NAMED: usize = 3;
/// How many characters of each command are shown.
const COMMAND_WIDTH: usize = 40;
const OLD_SEGMENT: &str = "the holders of the old segment must leave first";

/// Who holds the lock, and the place in the queue. `None` if the wait has just ended.
pub fn waiting(plan: &Plan, hold: &Hold) -> Option<String> {
    if hold.awaits_segment().is_some() {
        return Some(format!("waiting for {:?}: {OLD_SEGMENT}", hold.name()));
    }
    let (snapshot, client) = (look(plan, hold)?, hold.client().id());
    let is_ours = |party: &Party| party.process.client == client;
    let queue: Vec<_> = if plan.items.is_some() {
        let pool =
            snapshot.pools().into_iter().find(|pool| pool.queue.iter().any(|it| is_ours(&it.party)))?;
        pool.queue.into_iter().map(|waiter| waiter.party).collect()
    } else {
        snapshot.locks.first()?.waiters.clone()
    };
    let place = queue.iter().position(is_ours)?;
    let standing = match queue[place].reason {
        Some(Reason::Patient) => "not in the queue yet".into(),
        Some(Reason::PassedOver) => "passed over while it was stopped".into(),
        _ => format!("place {} of {} in the queue", place + 1, queue.len()),
    };
    let cause = match queue[place].reason {
        Some(Reason::Limit) => ", and the limit is reached",
        Some(Reason::Setup) => ", and the set-up is running",
        Some(Reason::Drain) => ", who must leave before the set-up",
        _ => "",
    };
    Some(format!("waiting for {}, {standing}: {}{cause}", wanted(plan, hold), occupation(plan, &snapshot)))
}

/// Who had the lock when a try or a wait failed. It begins as in flock(1).
pub fn gave_up(plan: &Plan, hold: &Hold) -> String {
    let failure = if plan.is_try() { "failed to get lock" } else { "timeout while waiting to get lock" };
    let cause = look(plan, hold).map_or(OLD_SEGMENT.into(), |snapshot| occupation(plan, &snapshot));
    format!("{failure} {}: {cause}", wanted(plan, hold))
}

/// `None` while the segment is out of service.
fn look(plan: &Plan, hold: &Hold) -> Option<Snapshot> {
    let client = hold.client();
    let snapshot =
        if plan.items.is_some() { client.snapshot() } else { client.snapshot_of(plan.name).ok()? };
    snapshot.retired.is_none().then_some(snapshot)
}

fn wanted(plan: &Plan, hold: &Hold) -> String {
    let share = plan.items.as_ref().map_or(String::new(), |_| format!("{} of ", plan.count()));
    format!("{share}{:?}", hold.name())
}

/// Who is in the way.
fn occupation(plan: &Plan, snapshot: &Snapshot) -> String {
    let names = plan.locks();
    let locks = || snapshot.locks.iter().filter(|lock| names.contains(&lock.name));
    let describe = |lock: &LockStatus| {
        let (first, age) = (lock.holders.first()?, Duration::from_secs(lock.longest_hold().as_secs()));
        let holders = some_of(lock.holders.iter().map(|party| name(&party.process)));
        let state = if first.pool.is_some_and(|claim| claim.reserved) { "reserved" } else { "held" };
        let member = plan.items.as_ref().map_or(String::new(), |_| format!("{:?} is ", lock.name));
        let (manner, age) = (manner(first.session.as_deref()), humantime::format_duration(age));
        let limit = plan.options.limit.is_some_and(|limit| lock.holders.len() >= limit as usize);
        let is_passed_over =
            plan.is_try() && plan.session.is_some() && plan.session == first.session.as_deref();
        let why = match (is_passed_over, limit) {
            (true, true) => ", and the limit is reached",
            (true, false) if !lock.waiters.is_empty() => ", and earlier requests are waiting",
            _ => "",
        };
        Some(format!("{member}{state} {manner} for {age} by {holders}{why}"))
    };
    match locks().filter_map(describe).collect::<Vec<_>>() {
        held if held.is_empty() => "nobody holds it just now".into(),
        held => some_of(held.into_iter()),
    }
}

/// A wait that ends only if the shell around this process goes on without it.
pub fn own_shell(shell: &Holder) -> String {
    format!(
        "{:?} was acquired by {}, which started this process; unless this is in the background, that is a deadlock",
        shell.lock,
        name(&shell.process)
    )
}

/// Why a run cannot enter beside the run around it.
pub fn nested(wanted: &str, holder: &Holder) -> String {
    let cure = match &holder.session {
        Some(session) => format!("pass --session {session:?} to join it"),
        None => "give both runs one --session, or drop the inner run".into(),
    };
    format!(
        "waiting for {wanted:?} would deadlock: this run is nested in {}, which already holds {} {}; {cure}",
        name(&holder.process),
        if holder.lock == wanted { "it".into() } else { format!("{:?}", holder.lock) },
        manner(holder.session.as_deref()),
    )
}

/// Why a job may seem to hang.
pub fn of_job(notice: &Notice) -> String {
    match notice {
        Notice::Blocked { lock, waiter } => format!(
            "{} is waiting for {lock:?}, but was started by this run, which holds it; \
             if the command waits for that process, this is a deadlock",
            name(waiter)
        ),
        Notice::Overtime { pids } => format!(
            "the command has ended by a signal; keeping the lock until its children have ended too: {}",
            some_of(pids.iter().map(|pid| format!("pid {pid}")))
        ),
        Notice::Terminated { lock, waiter } => {
            format!(
                "sent SIGTERM to {}, which was waiting for {lock:?} while this run waited for it",
                name(waiter)
            )
        }
        other => format!("{other:?}"),
    }
}

fn some_of(all: impl ExactSizeIterator<Item = String>) -> String {
    let more = all.len().checked_sub(NAMED).filter(|&more| more > 0).map(|more| format!("{more} more"));
    all.take(NAMED).chain(more).collect::<Vec<_>>().join(", ")
}

fn manner(session: Option<&str>) -> String {
    session.map_or("exclusively".into(), |session| format!("in session {session:?}"))
}

fn name(process: &Process) -> String {
    let mut process = process.clone();
    if let Some((end, _)) = process.command.char_indices().nth(COMMAND_WIDTH) {
        process.command.replace_range(end.., "...");
    }
    process.to_string()
}
