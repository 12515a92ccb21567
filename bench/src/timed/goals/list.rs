//! The goals, with their limits.

use std::time::Duration;

use crate::timed::locks::gme::Setting;
use crate::timed::locks::{Lock, PATIENCE};
use crate::timed::workload::{Mix, Workload};

const PATIENT: Lock = Lock::Gme(Setting::Patience(PATIENCE));
const NO_OPEN: Lock = Lock::Gme(Setting::NoOpen);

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
    /// Passages of `ours` and of each peer, with its ratio. Our fairness must reach `fairness`.
    Race { workload: Workload, ours: Lock, peers: &'static [(Lock, f64)], fairness: Option<f64> },
    /// `gmectl run` against flock(1).
    Command { ratio: f64 },
    /// From the SIGKILL of a holder to the next holder.
    Recovery { daemon: bool, within: Duration },
    /// The processor time of waiting processes.
    Parked { waiters: usize, daemon: bool, cores: f64 },
    /// Ten times `waiters` against `waiters`.
    Crowd { waiters: usize, ratio: f64, timeout_ratio: f64 },
}

/// Every goal. `waiters` sizes those that need a crowd.
pub fn all(waiters: usize) -> Vec<Goal> {
    use Lock::{Flock, PiMutex, ReadersWriter, RobustMutex};
    use Mix::{Exclusive, Sessions, Shared};

    let race = |name, processes, sessions, ours: Lock, peers| {
        let patient = matches!(ours, Lock::Gme(Setting::Patience(_)));
        let plural = if processes == 1 { "" } else { "es" };
        let patience =
            if patient { format!(", {} ms patience", PATIENCE.as_millis()) } else { String::new() };
        let workload = Workload::empty(processes, sessions);
        let trial = Trial::Race { workload, ours, peers, fairness: patient.then_some(0.9) };
        Goal { name, work: format!("{processes} process{plural}, {sessions}{patience}"), trial }
    };
    let with = |daemon| if daemon { "with the daemon" } else { "without the daemon" };
    let recovery = |name, daemon, millis| Goal {
        name,
        work: format!("SIGKILL of the holder, {}", with(daemon)),
        trial: Trial::Recovery { daemon, within: Duration::from_millis(millis) },
    };
    let parked = |name, daemon| Goal {
        name,
        work: format!("{waiters} waiting processes, {}", with(daemon)),
        trial: Trial::Parked { waiters, daemon, cores: 0.01 },
    };

    vec![
        race("alone-session", 1, Sessions(1), Lock::GME, &[(RobustMutex, 0.8), (Flock, 0.02)]),
        race("alone-exclusive", 1, Exclusive, Lock::GME, &[(RobustMutex, 0.8), (Flock, 0.02)]),
        // The dearest way to be alone: the session keeps changing, so it can neither open nor be remembered.
        race("alone-switching", 1, Sessions(2), Lock::GME, &[(RobustMutex, 1.0)]),
        race("strict-2", 2, Exclusive, Lock::GME, &[(PiMutex, 0.6)]),
        race("strict-8", 8, Exclusive, Lock::GME, &[(PiMutex, 0.9)]),
        race("session-2", 2, Sessions(1), Lock::GME, &[(ReadersWriter, 0.33)]),
        race("session-64", 64, Sessions(1), Lock::GME, &[(ReadersWriter, 0.5)]),
        race("patient-8", 8, Exclusive, PATIENT, &[(RobustMutex, 0.6)]),
        race("patient-64", 64, Exclusive, PATIENT, &[(RobustMutex, 0.8)]),
        race("mixed-1", 1, Shared(90), Lock::GME, &[(NO_OPEN, 1.1)]),
        race("mixed-2", 2, Shared(90), Lock::GME, &[(NO_OPEN, 1.1)]),
        race("mixed-8", 8, Shared(90), Lock::GME, &[(NO_OPEN, 1.1)]),
        // Long spells of one session tempt the lock to open, only to be closed again.
        race("mixed-rare", 2, Shared(99), Lock::GME, &[(NO_OPEN, 1.1)]),
        Goal { name: "command", work: "gmectl run L true".into(), trial: Trial::Command { ratio: 1.5 } },
        recovery("kill-daemon", true, 3),
        recovery("kill-no-daemon", false, 200),
        parked("parked-daemon", true),
        parked("parked-no-daemon", false),
        Goal {
            name: "crowd",
            work: format!("{} waiting threads, against {waiters}", 10 * waiters),
            // For each waiter, linear timeouts give a ratio of 1 and quadratic ones 10. 3 is nearer the first.
            trial: Trial::Crowd { waiters, ratio: 2.0, timeout_ratio: 3.0 },
        },
    ]
}
