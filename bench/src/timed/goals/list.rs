//! The goals, with their limits.

use std::time::Duration;

use super::fleet::CLIENTS_PER_LOCK;
use super::race::Race;
use crate::timed::locks::Lock::{Flock, FlockByKey, GmeByKey, PiMutex, ReadersWriter, RobustMutex, SysV};
use crate::timed::locks::gme::Setting;
use crate::timed::locks::keyed::KEYS;
use crate::timed::locks::{Lock, PATIENCE};
use crate::timed::segment::USUAL_LOCKS;
use crate::timed::workload::Mix::{self, Alternating, Exclusive, Sessions, Shared};
use crate::timed::workload::{Work, Workload};

/// One experiment, and what it must show.
pub struct Goal {
    /// Its name in reports and on the command line.
    pub name: &'static str,
    /// What is done, in words.
    pub work: String,
    /// What is done.
    pub trial: Trial,
}

/// The kinds of experiment. A ratio is the most that our time may be, over the peer's.
pub enum Trial {
    /// Passages of gme and of its peers.
    Race(Race),
    /// `gmectl run` against flock(1).
    Command { ratio: f64 },
    /// From the SIGKILL of a holder to the next holder.
    Recovery { daemon: bool, within: Duration },
    /// The processor time of waiting processes.
    Parked { waiters: usize, daemon: bool, cores: f64 },
    /// Ten times `waiters` against `waiters`.
    Crowd { waiters: usize, ratio: f64, timeout_ratio: f64 },
    /// Dropping ten times `waiters` futures against dropping `waiters`.
    Cancel { waiters: usize, ratio: f64 },
    /// One client's exit, and one holder's death, beside the clients of this many other locks.
    Fleet { locks: usize, exit: Duration, death: Duration },
}

/// Every goal. `waiters` sizes those that need a crowd.
pub fn all(waiters: usize) -> Vec<Goal> {
    [empty_passages(), arrival_order(), auto_patience(), keys(), caps(), others(waiters)]
        .into_iter()
        .flatten()
        .collect()
}

/// A goal whose words are those of its workload, and then `detail`.
fn goal(name: &'static str, race: Race, detail: &str) -> Goal {
    let Workload { processes, sessions, section, think } = race.workload;
    let plural = if processes == 1 { "" } else { "es" };
    let busy =
        if section == Work::Nothing { String::new() } else { format!(", hold {section}, think {think}") };
    Goal {
        name,
        work: format!("{processes} process{plural}, {sessions}{busy}{detail}"),
        trial: Trial::Race(race),
    }
}

/// Microseconds of computing inside the lock and outside it.
fn busy(processes: usize, sessions: Mix, hold: u64, think: u64) -> Workload {
    let compute = |micros| Work::compute(Duration::from_micros(micros));
    Workload { processes, sessions, section: compute(hold), think: compute(think) }
}

fn empty_passages() -> Vec<Goal> {
    let race = |name, processes, sessions, peers: &[_]| {
        goal(name, Race::new(Workload::empty(processes, sessions), Lock::GME, peers), "")
    };
    let patient = |name, processes, ratio| {
        let ours = Lock::Gme(Setting::Patience(PATIENCE));
        let race = Race::new(Workload::empty(processes, Exclusive), ours, &[(RobustMutex, ratio)]);
        goal(name, Race { fair_over: Some(1), ..race }, &format!(", {} ms patience", PATIENCE.as_millis()))
    };
    let no_open = &[(Lock::Gme(Setting::NoOpen), 1.1)];
    vec![
        race("alone-session", 1, Sessions(1), &[(RobustMutex, 0.8), (Flock, 0.02)]),
        race("alone-exclusive", 1, Exclusive, &[(RobustMutex, 0.8), (Flock, 0.02)]),
        // The dearest ways to be alone: the session keeps changing, so it can neither open nor be remembered.
        race("alone-switching", 1, Sessions(2), &[(RobustMutex, 1.0)]),
        race("alone-alternating", 1, Alternating, &[(RobustMutex, 2.0)]),
        race("strict-2", 2, Exclusive, &[(PiMutex, 0.6)]),
        race("strict-8", 8, Exclusive, &[(PiMutex, 0.9)]),
        race("session-2", 2, Sessions(1), &[(ReadersWriter, 0.33)]),
        race("session-64", 64, Sessions(1), &[(ReadersWriter, 0.5)]),
        patient("patient-8", 8, 0.6),
        patient("patient-64", 64, 0.8),
        race("mixed-1", 1, Shared(90), no_open),
        race("mixed-2", 2, Shared(90), no_open),
        race("mixed-8", 8, Shared(90), no_open),
        // Long spells of one session tempt the lock to open, only to be closed again.
        race("mixed-rare", 2, Shared(99), no_open),
    ]
}

fn arrival_order() -> Vec<Goal> {
    let race = |name, processes, hold, think, ratio| {
        goal(name, Race::new(busy(processes, Exclusive, hold, think), Lock::GME, &[(Flock, ratio)]), "")
    };
    vec![
        race("order-4", 4, 1, 1, 1.2),
        race("order-8", 8, 1, 1, 2.0),
        race("order-think", 8, 1, 10, 1.5),
        race("order-long", 8, 10, 100, 1.3),
    ]
}

fn auto_patience() -> Vec<Goal> {
    let race = |name, workload: Workload, ratio| {
        let race = Race::new(workload, Lock::GME_AUTO, &[(RobustMutex, ratio)]);
        // Five times the usual duration is 2 s.
        let fair_over = (workload.processes <= 64).then_some(5);
        goal(name, Race { worst_wait: true, fair_over, ..race }, ", automatic patience")
    };
    let short = |name, processes| race(name, busy(processes, Exclusive, 1, 1), 1.0);
    vec![
        short("auto-2", 2),
        short("auto-4", 4),
        short("auto-8", 8),
        short("auto-64", 64),
        short("auto-256", 256),
        short("auto-1000", 1000),
        race("auto-empty", Workload::empty(8, Exclusive), 1.1),
        race("auto-think", busy(8, Exclusive, 1, 10), 1.1),
        race("auto-long", busy(8, Exclusive, 10, 100), 1.1),
        race("auto-hold", busy(8, Exclusive, 100, 10), 1.1),
    ]
}

fn keys() -> Vec<Goal> {
    let race = |name, processes, locks, ratio| Goal {
        name,
        work: format!("{processes} opening, taking and closing {KEYS} names, in a segment of {locks} locks"),
        trial: Trial::Race(Race::new(
            Workload::empty(processes, Sessions(1)),
            GmeByKey { locks },
            &[(FlockByKey, ratio)],
        )),
    };
    vec![
        race("keys-1", 1, USUAL_LOCKS, 0.5),
        race("keys-8", 8, USUAL_LOCKS, 0.5),
        race("keys-large-1", 1, 65_536, 1.0),
        race("keys-large-8", 8, 65_536, 1.0),
    ]
}

fn caps() -> Vec<Goal> {
    const CAP: u16 = 4;
    let race = |name, workload, idle, peer| {
        let beside = if idle > 0 { format!(", beside {idle} idle handles") } else { String::new() };
        let race = Race::new(workload, Lock::Gme(Setting::Cap { holders: CAP, idle }), &[peer]);
        goal(name, race, &format!(", a cap of {CAP}{beside}"))
    };
    let alone = Workload::empty(1, Sessions(1));
    vec![
        race("cap-alone", alone, 0, (RobustMutex, 2.0)),
        race("cap-idle", alone, 1000, (RobustMutex, 2.0)),
        race("cap-64", busy(64, Sessions(1), 1, 1), 0, (SysV { tokens: CAP }, 1.0)),
    ]
}

fn others(waiters: usize) -> Vec<Goal> {
    let millis = Duration::from_millis;
    let with = |daemon| if daemon { "with the daemon" } else { "without the daemon" };
    let recovery = |name, daemon, within| Goal {
        name,
        work: format!("SIGKILL of the holder, {}", with(daemon)),
        trial: Trial::Recovery { daemon, within },
    };
    let parked = |name, daemon| Goal {
        name,
        work: format!("{waiters} waiting processes, {}", with(daemon)),
        trial: Trial::Parked { waiters, daemon, cores: 0.01 },
    };
    vec![
        Goal { name: "command", work: "gmectl run L true".into(), trial: Trial::Command { ratio: 1.0 } },
        recovery("kill-daemon", true, millis(3)),
        recovery("kill-no-daemon", false, millis(200)),
        parked("parked-daemon", true),
        parked("parked-no-daemon", false),
        Goal {
            name: "crowd",
            work: format!("{} waiting threads, against {waiters}", 10 * waiters),
            // For each waiter, linear timeouts give a ratio of 1 and quadratic ones 10. 3 is nearer the first.
            trial: Trial::Crowd { waiters, ratio: 2.0, timeout_ratio: 3.0 },
        },
        Goal {
            name: "cancel",
            work: format!("dropping {} waiting futures, against {waiters}", 10 * waiters),
            trial: Trial::Cancel { waiters, ratio: 15.0 },
        },
        Goal {
            name: "fleet",
            work: format!(
                "an exit and a death beside {} clients on {waiters} locks",
                CLIENTS_PER_LOCK * waiters
            ),
            trial: Trial::Fleet { locks: waiters, exit: millis(1), death: millis(3) },
        },
    ]
}
