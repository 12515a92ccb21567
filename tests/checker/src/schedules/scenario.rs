//! What a run is made of. Each leaves out most features, since a few used often meet in more ways than all used rarely.

use fastrand::Rng;
use gme_sim::admin::Capacity;

use super::{MICROSECOND, MILLISECOND, Nanos};

pub const LOCKS: [&str; 3] = ["x", "y", "z"];
pub const SESSIONS: [&str; 3] = ["a", "b", "c"];

/// A chance in 256.
#[derive(Clone, Copy, Debug)]
pub struct Chance(u8);

impl Chance {
    /// Nothing, but in one scenario of `one_in`.
    fn sometimes(rng: &mut Rng, one_in: u8) -> Self {
        Self(if rng.u8(..one_in) == 0 { pick(rng, [32, 96, 224]) } else { 0 })
    }

    pub fn is_possible(self) -> bool {
        self.0 != 0
    }

    pub fn hits(self, rng: &mut Rng) -> bool {
        rng.u8(..) < self.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Batching {
    Never,
    Always(Nanos),
    /// The clients turn it on and off.
    Sometimes(Nanos),
}

#[derive(Clone, Copy, Debug)]
pub enum Strategy {
    /// Picks any thread, at one step in so many.
    Random(u32),
    /// Runs the thread of highest priority, and demotes it at one step in so many: after Burckhardt and others, "A
    /// Randomized Scheduler with Probabilistic Guarantees of Finding Bugs".
    Priority(u32),
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub threads: usize,
    /// That a thread belongs to the same client as the one before it.
    pub siblings: Chance,
    pub passages: u32,
    pub capacity: Capacity,
    pub locks: usize,
    pub sessions: usize,

    pub exclusive: Chance,
    /// That a thread keeps the session of its last request.
    pub loyal: Chance,
    pub timeout: Chance,
    pub no_wait: Chance,
    pub cancel: Chance,
    pub patience: Chance,
    pub limit: Chance,
    pub setup: Chance,
    pub host: Chance,
    pub bell: Chance,
    pub abandon: Chance,
    /// That a holder downgrades, or tries to upgrade.
    pub convert: Chance,
    pub reopen: Chance,
    /// That a thread sleeps, inside the lock or between requests.
    pub linger: Chance,
    pub batching: Batching,
    pub daemon: bool,
    pub retirement: bool,

    pub strategy: Strategy,
    /// Chooses the lines at which switches and faults are likely, so that a rare line gets as many as a common one.
    pub salt: u64,
    /// How many lines in a row are chosen together.
    pub stretch: u32,
    pub kills: u32,
    pub stops: u32,
    /// Plain stores wait in a buffer, as on x86.
    pub store_buffers: bool,
    /// Timers may fire while threads could run, as on a loaded machine.
    pub hasty_clock: bool,
    pub spins: u32,
    pub streak: Option<u64>,
    pub rounds: u64,
    pub walk: Option<u64>,
    pub crowd: Option<u64>,
    pub grace: Option<Nanos>,
}

pub fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

/// From a few steps to a few patrols.
pub fn span(rng: &mut Rng) -> Nanos {
    let longest = pick(rng, [5 * MICROSECOND, 50 * MICROSECOND, MILLISECOND, 150 * MILLISECOND]);
    rng.u64(1..longest)
}

impl Scenario {
    /// There is one name, and whoever is writing it into a slot finishes soon.
    pub fn always_has_a_slot(&self) -> bool {
        self.locks == 1 && self.kills + self.stops == 0 && !self.hasty_clock
    }

    pub fn new(rng: &mut Rng) -> Self {
        let mixed = Self::mixed(rng);
        // The referee knows whom a request may join from the sessions that were asked for.
        let mixed = if mixed.convert.is_possible() { Self { host: Chance(0), ..mixed } } else { mixed };
        if rng.u8(..4) == 0 { mixed.plain() } else { mixed }
    }

    /// Most features keep a lock frozen. Without them the queue runs for long, and its nodes go round.
    fn plain(self) -> Self {
        let never = Chance(0);
        Self {
            passages: 2 * self.passages,
            capacity: Capacity { locks: 1, seats: self.threads as u32 },
            locks: 1,
            timeout: never,
            no_wait: never,
            patience: never,
            limit: never,
            setup: never,
            host: never,
            convert: never,
            reopen: never,
            batching: Batching::Never,
            retirement: false,
            streak: None,
            ..self
        }
    }

    fn mixed(rng: &mut Rng) -> Self {
        let (threads, locks) = (pick(rng, [4, 4, 4, 5, 6, 8]), pick(rng, [1, 1, 1, 2, 3]));
        let seats = if rng.u8(..4) == 0 { rng.u32(2..=threads) } else { 2 * threads };
        Self {
            threads: threads as usize,
            siblings: Chance::sometimes(rng, 6),
            passages: rng.u32(2..=8),
            capacity: Capacity { locks: rng.u32(1..=3), seats },
            locks,
            sessions: rng.usize(1..=SESSIONS.len()),
            exclusive: Chance::sometimes(rng, 2),
            loyal: Chance::sometimes(rng, 2),
            timeout: Chance::sometimes(rng, 3),
            no_wait: Chance::sometimes(rng, 5),
            cancel: Chance::sometimes(rng, 4),
            patience: Chance::sometimes(rng, 4),
            limit: Chance::sometimes(rng, 5),
            setup: Chance::sometimes(rng, 4),
            host: Chance::sometimes(rng, 8),
            bell: Chance::sometimes(rng, 5),
            abandon: Chance::sometimes(rng, 10),
            convert: Chance::sometimes(rng, 6),
            reopen: Chance::sometimes(rng, if locks > 1 { 1 } else { 4 }),
            linger: Chance::sometimes(rng, 2),
            batching: match rng.u8(..12) {
                0 | 1 => Batching::Always(span(rng)),
                2 => Batching::Sometimes(span(rng)),
                _ => Batching::Never,
            },
            daemon: rng.u8(..6) == 0,
            retirement: rng.u8(..12) == 0,
            strategy: if rng.bool() {
                Strategy::Random(pick(rng, [1, 4, 16, 64]))
            } else {
                Strategy::Priority(pick(rng, [30, 150, 1000]))
            },
            salt: rng.u64(..) | 1,
            stretch: pick(rng, [1, 1, 32]),
            kills: pick(rng, [0, 0, 0, 1, 2, 3]),
            stops: pick(rng, [0, 0, 1, 3]),
            store_buffers: rng.u8(..3) == 0,
            hasty_clock: rng.u8(..4) == 0,
            spins: pick(rng, [0, 1, 3, 12]),
            streak: pick(rng, [None, None, Some(1), Some(2), Some(3)]),
            rounds: pick(rng, [1, 2, 4]),
            walk: pick(rng, [None, None, Some(0), Some(1)]),
            crowd: pick(rng, [None, Some(0)]),
            grace: pick(rng, [None, None, Some(0)]),
        }
    }
}
