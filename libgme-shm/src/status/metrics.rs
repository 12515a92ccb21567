//! A snapshot in Prometheus's text format. `docs/monitoring.md` lists the metrics.

use std::cmp::Reverse;
use std::fmt::{self, Display, Formatter};

use super::{Arena, Counters, Deadlock, LockStatus, Snapshot};

/// How many locks get series of their own: of those with a request, of the others with a mark, and of the rest.
const QUOTAS: [usize; 3] = [100, 10, 20];

/// Displays as the body of a scrape. However many locks there are, at most 130 get series of their own.
///
/// ```
/// # let segment = gme_shm::admin::Scratch::new(Default::default())?;
/// # let client = segment.connect()?;
/// let snapshot = client.snapshot();
/// let body = gme_shm::status::Metrics::new(&snapshot, &client.deadlocks(&snapshot)).to_string();
/// assert!(body.contains("# TYPE gme_passages_total counter\n"));
/// # Ok::<(), gme_shm::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Metrics<'a> {
    snapshot: &'a Snapshot,
    deadlocks: &'a [Deadlock],
    quotas: [usize; 3],
}

/// A name without its prefix, the help text, and how to read the value.
type Family<T> = (&'static str, &'static str, fn(&T) -> f64);

const SEGMENT: [Family<Snapshot>; 9] = [
    ("daemon_up", "1 if gmed serves the segment.", |it| it.daemon.is_some().into()),
    ("segment_retired", "1 if the segment is out of service.", |it| it.retired.is_some().into()),
    ("segment_bytes", "The size of the segment.", |it| it.bytes as f64),
    ("locks_capacity", "Locks that the segment can hold.", |it| it.capacity.locks.into()),
    ("locks_used", "Locks that are open or have a setting.", |it| it.used.locks.into()),
    ("marks", "Locks with the holder-died mark.", |it| marks(it) as f64),
    ("marks_forgotten_total", "Marks that there was no room to remember.", |it| it.marks.forgotten as f64),
    ("holders", "Requests inside.", |it| holders(it) as f64),
    ("waiters", "Queue depth.", |it| waiters(it) as f64),
];

const ARENA: [Family<Arena>; 2] = [
    ("seats_capacity", "Seats on the NUMA node.", |it| it.seats.into()),
    ("seats_used", "Seats taken on the NUMA node.", |it| it.used.into()),
];

const COUNTERS: [Family<Counters>; 6] = [
    ("passages_total", "Requests that entered.", |it| it.passages as f64),
    ("waits_total", "Requests that entered after waiting.", |it| it.waits as f64),
    ("wait_seconds_total", "Time that requests waited before they entered.", |it| it.waited.as_secs_f64()),
    ("timeouts_total", "Requests that timed out, and tries that failed.", |it| it.timeouts as f64),
    ("deaths_total", "Holders and waiters that died, and holds that were abandoned.", |it| it.deaths as f64),
    ("repairs_total", "Rebuilds of a queue, for any cause.", |it| it.repairs as f64),
];

const LOCK: [Family<LockStatus>; 5] = [
    ("holders", "Requests inside.", |it| it.holders.len() as f64),
    ("waiters", "Queue depth.", |it| it.waiters.len() as f64),
    ("longest_hold_seconds", "The age of the oldest hold.", |it| it.longest_hold().as_secs_f64()),
    ("longest_wait_seconds", "The age of the oldest wait.", |it| it.longest_wait().as_secs_f64()),
    ("holder_died", "1 while the holder-died mark is set.", |it| it.holder_died.into()),
];

impl<'a> Metrics<'a> {
    /// The HTTP `Content-Type` of the text.
    pub const CONTENT_TYPE: &'static str = "text/plain; version=0.0.4; charset=utf-8";

    /// `deadlocks` comes from [`Client::deadlocks`](crate::Client::deadlocks).
    pub fn new(snapshot: &'a Snapshot, deadlocks: &'a [Deadlock]) -> Self {
        Self { snapshot, deadlocks, quotas: QUOTAS }
    }

    /// Gives every lock its series.
    pub fn unbounded(self) -> Self {
        Self { quotas: [usize::MAX; 3], ..self }
    }

    /// By name. Within each quota the longest queues come first, and then the most used locks.
    fn chosen_locks(&self) -> Vec<&'a LockStatus> {
        let mut locks: Vec<_> = ordinary(self.snapshot).collect();
        locks.sort_by_key(|lock| Reverse((lock.waiters.len(), lock.counters.passages)));
        let mut left = self.quotas;
        locks.retain(|lock| {
            let is_asked_for = !lock.holders.is_empty() || !lock.waiters.is_empty();
            let quota = &mut left[if is_asked_for { 0 } else { 2 - usize::from(lock.holder_died) }];
            quota.checked_sub(1).map(|rest| *quota = rest).is_some()
        });
        locks.sort_by_key(|lock| &lock.name);
        locks
    }
}

impl Display for Metrics<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let Self { snapshot, deadlocks, .. } = *self;
        let segment = label("segment", &snapshot.segment);
        let with = |name, value: &str| format!("{segment},{}", label(name, value));
        let arenas: Vec<_> =
            snapshot.arenas.iter().map(|it| (with("node", &it.node.to_string()), it)).collect();
        let mut locks: Vec<_> =
            self.chosen_locks().into_iter().map(|it| (with("lock", &it.name), it)).collect();
        let omitted = ordinary(snapshot).count() - locks.len();
        // A lock that changes its slot during the scan is seen twice, and Prometheus refuses a repeated series.
        locks.dedup_by(|a, b| a.0 == b.0);
        let counters: Vec<_> = locks.iter().map(|(labels, lock)| (labels, &lock.counters)).collect();
        let cycles: Family<usize> = ("deadlocks", "Cycles of waiters.", |&count| count as f64);
        let others: Family<usize> = ("locks_omitted", "Locks with no series of their own.", |&it| it as f64);

        write(out, "gme", &SEGMENT, &[(&segment, snapshot)])?;
        write(out, "gme", &[cycles], &[(&segment, &deadlocks.len())])?;
        write(out, "gme", &[others], &[(&segment, &omitted)])?;
        write(out, "gme", &ARENA, &arenas)?;
        write(out, "gme", &COUNTERS, &[(&segment, &snapshot.totals)])?;
        write(out, "gme_lock", &LOCK, &locks)?;
        write(out, "gme_lock", &COUNTERS, &counters)
    }
}

/// Without the locks that only keep a pool's requests in order.
fn ordinary(snapshot: &Snapshot) -> impl Iterator<Item = &LockStatus> {
    snapshot.locks.iter().filter(|lock| !lock.is_pool_queue())
}

fn marks(snapshot: &Snapshot) -> u64 {
    ordinary(snapshot).filter(|lock| lock.holder_died && !lock.is_file_queue()).count() as u64
        + snapshot.marks.remembered
}

fn holders(snapshot: &Snapshot) -> usize {
    ordinary(snapshot).flat_map(|lock| &lock.holders).filter(|it| !it.is_reservation()).count()
}

/// A request for a pool counts once, though it may wait at every member.
fn waiters(snapshot: &Snapshot) -> usize {
    let direct = snapshot.locks.iter().flat_map(|lock| &lock.waiters).filter(|it| it.pool.is_none());
    direct.count() + snapshot.pools().iter().map(|pool| pool.queue.len()).sum::<usize>()
}

fn write<T>(
    out: &mut Formatter,
    prefix: &str,
    families: &[Family<T>],
    series: &[(impl Display, &T)],
) -> fmt::Result {
    for (name, help, value) in families.iter().filter(|_| !series.is_empty()) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        writeln!(out, "# HELP {prefix}_{name} {help}\n# TYPE {prefix}_{name} {kind}")?;
        for (labels, subject) in series {
            writeln!(out, "{prefix}_{name}{{{labels}}} {}", value(subject))?;
        }
    }
    Ok(())
}

/// The format has a third escape, for a line feed, which no name can hold.
fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', r"\\").replace('"', "\\\""))
}
