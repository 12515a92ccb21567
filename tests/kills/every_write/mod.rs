//! Each scene of `scenes.txt` is performed once for every write that its victim makes, with a fault just before it.
//!
//! After the fault the others must all get their turn, in order and without overlap; the holder-died mark must be
//! right; and every seat and lock must be free again.

mod actor;
mod ledger;
mod run;
pub mod script;
mod sites;

use std::collections::BTreeSet;
use std::panic::catch_unwind;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use gme_tests::{Fork, fork, isolate};

use self::actor::Strike;
use self::run::Run;
use self::script::Scene;
use self::sites::SITES;

pub const LOCK: &str = "lock";
/// A timeout, patience or window that only an actor who `ages` sees the end of.
pub const LONG: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fault {
    /// The survivors have to notice it themselves.
    Kill,
    /// A daemon patrols and sweeps at once.
    KillUnderDaemon,
    Stop,
}

#[derive(Default)]
struct Tally {
    faults: AtomicU64,
    /// A bit for each site.
    reached: [AtomicU64; 8],
}

fn strike_each_write(scene: &Scene, fault: Fault, tally: &Tally) {
    let mut tried = BTreeSet::new();
    loop {
        isolate::watchdog();
        let result = catch_unwind(|| Run::perform(scene, fault, &tried));
        let failed = |_| panic!("in {:?}: {fault:?} after {} writes", scene.title, tried.len());
        let Some(Strike { point, site }) = result.unwrap_or_else(failed) else {
            return assert!(!tried.is_empty(), "{:?} has no fail point", scene.title);
        };
        tried.insert(point);
        tally.faults.fetch_add(1, Relaxed);
        site.map(|site| tally.reached[site / 64].fetch_or(1 << (site % 64), Relaxed));
    }
}

fn strike_everywhere(fault: Fault) {
    let (scenes, sites, tally) = (script::scenes(), SITES.len(), fork::shared::<Tally>());
    // Side by side, since most of the time goes in waiting for a survivor's patrol.
    let start = |scene| Fork::spawn(|| strike_each_write(scene, fault, tally));
    let mut performers: Vec<_> = scenes.iter().map(start).collect();
    // All end before any is judged, since one that was cut short would leave its segment behind.
    for performer in &mut performers {
        isolate::watchdog();
        performer.wait_for_signal();
    }
    performers.into_iter().for_each(Fork::join);
    let is_reached = |site: usize| tally.reached[site / 64].load(Relaxed) >> (site % 64) & 1 == 1;
    let missed = (0..sites).filter(|&site| !is_reached(site)).map(|site| &SITES[site]);
    let (exempt, missed): (Vec<_>, Vec<_>) = missed.partition(|site| site.is_exempt());
    let missed: String = missed.iter().map(|it| format!("\n{}:{}: {}", it.file, it.line, it.text)).collect();
    assert!(missed.is_empty(), "no scene in scenes.txt reaches these writes:{missed}");
    let (faults, reached) = (tally.faults.load(Relaxed), sites - exempt.len());
    eprintln!(
        "{fault:?}: {faults} times in {} scenes, at {reached} of {sites} lines that write",
        scenes.len()
    );
}

#[test]
fn sigkill_with_no_daemon() {
    isolate::alone(|| strike_everywhere(Fault::Kill));
}

#[test]
fn sigkill_under_a_daemon() {
    isolate::alone(|| strike_everywhere(Fault::KillUnderDaemon));
}

#[test]
fn sigstop_delays_no_timeout_and_is_named() {
    isolate::alone(|| strike_everywhere(Fault::Stop));
}
