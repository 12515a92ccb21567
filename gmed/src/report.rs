//! What the log says of clients: who died, who is deadlocked, and whom a replacement waits for.

use std::collections::HashSet;

use gme_shm::Retirement;
use gme_shm::admin::{Death, Fate, Warden};
use gme_shm::status::{Deadlock, Snapshot};
use tracing::{error, info, warn};

/// Of the holders that a retired segment waits for, the log names this many.
const NAMED_HOLDERS: usize = 16;

/// Logs the deaths that no daemon has logged yet, whoever repaired them.
pub(crate) fn deaths(warden: &Warden) {
    let (deaths, missed) = warden.take_deaths();
    if missed > 0 {
        warn!("{missed} more clients died than the segment could keep a record of");
    }
    for Death { lock, session, process, fate, .. } in deaths {
        let what = what(&lock, session.as_deref());
        match fate {
            Fate::Holding => warn!("{process} died holding {what}"),
            Fate::Waiting => info!("{process} died waiting for {what}"),
            _ => warn!("{process} abandoned {what}"),
        }
    }
}

/// The deadlocks that have been logged and still stand.
#[derive(Default)]
pub(crate) struct Deadlocks {
    logged: HashSet<u64>,
    long_waits: u64,
}

impl Deadlocks {
    /// Logs those that are new. While there is any, confirming it takes some milliseconds. Among `many` clients a
    /// search is dear, so it is made only once another wait has grown long.
    pub fn report(&mut self, warden: &Warden, many: bool) {
        let (client, long_waits) = (warden.client(), warden.long_waits());
        if std::mem::replace(&mut self.long_waits, long_waits) == long_waits && many {
            return;
        }
        let found = client.deadlocks(&client.snapshot());
        for deadlock in found.iter().filter(|deadlock| !self.logged.contains(&deadlock.id())) {
            if deadlock.times_out { warn!("deadlock: {deadlock}") } else { error!("deadlock: {deadlock}") }
        }
        self.logged = found.iter().map(Deadlock::id).collect();
    }
}

pub(crate) fn retirement(why: Retirement, snapshot: &Snapshot) {
    let holds = || snapshot.locks.iter().flat_map(|lock| lock.holders.iter().map(move |party| (lock, party)));
    let segment = &snapshot.segment;
    match why {
        Retirement::Replaced => {}
        Retirement::Deleted => warn!("segment {segment:?} was deleted while in use"),
        _ => warn!("segment {segment:?} is damaged"),
    }
    if holds().next().is_some() {
        warn!("no lock is granted until every holder has left; holders now: {}", holds().count());
    }
    for (lock, party) in holds().take(NAMED_HOLDERS) {
        info!("waiting for {}, which holds {}", party.process, what(&lock.name, party.session.as_deref()));
    }
}

fn what(lock: &str, session: Option<&str>) -> String {
    match session {
        Some(session) => format!("lock {lock:?} in session {session:?}"),
        None => format!("lock {lock:?} exclusively"),
    }
}
