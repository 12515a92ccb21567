//! Telling a person why a run does not start.

use std::time::Duration;

use gme_shm::RawLock;
use gme_shm::command::{Holder, Notice};
use gme_shm::status::{Party, Process, Reason};

/// How many holders are named.
const NAMED: usize = 3;
/// How many characters of each command are shown.
const COMMAND_WIDTH: usize = 40;

/// Who holds the lock, and the place in the queue. `None` if the wait has just ended.
pub fn waiting(lock: &RawLock) -> Option<String> {
    if lock.awaits_segment().is_some() {
        return Some("waiting for the holders of the old segment to leave".into());
    }
    let client = lock.client();
    let status = client.snapshot_of(&lock.name()).ok()?.locks.pop()?;
    let place = status.waiters.iter().position(|party| party.process.client == client.id())?;
    let standing = match status.waiters[place].reason {
        Some(Reason::Patient) => "not in the queue yet".into(),
        _ => format!("place {} of {} in the queue", place + 1, status.waiters.len()),
    };
    let cause = match status.waiters[place].reason {
        Some(Reason::Limit) => ", and the limit is reached",
        Some(Reason::Setup) => ", and the set-up is running",
        Some(Reason::Drain) => ", who must leave before the set-up",
        _ => "",
    };
    Some(format!("waiting for {:?}, {standing}: {}{cause}", status.name, held_by(&status.holders)))
}

fn held_by(holders: &[Party]) -> String {
    let Some(first) = holders.first() else { return "nobody holds it just now".into() };
    let names = some_of(holders.iter().map(|party| name(&party.process)));
    let age = humantime::format_duration(Duration::from_secs(first.age.as_secs()));
    format!("held {} for {age} by {names}", manner(first.session.as_deref()))
}

/// Why a run cannot enter beside the run around it.
pub fn nested(lock: &str, holder: &Holder) -> String {
    let cure = match &holder.session {
        Some(session) => format!("pass --session {session:?} to join it"),
        None => "give both runs one --session, or drop the inner run".into(),
    };
    format!(
        "waiting for {lock:?} would deadlock: this run is nested in {}, which already holds it {}; {cure}",
        name(&holder.process),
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
