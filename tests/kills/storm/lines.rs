//! The referee for starvation in pools: no request is served before an earlier one that it leaves no room for.
//!
//! Of two exclusive requests that fit side by side, the later may report its entry first. So only those that do not
//! fit are compared, and these are the ones that could starve each other.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use super::WORKERS;

/// They overlap each other, and the locks that the workers take directly.
pub const POOLS: [&[usize]; 3] = [&[1, 2, 3], &[3, 2], &[4, 1]];
/// A request that has waited for less cannot have been passed over as stopped.
const STOPPED: Duration = Duration::from_secs(1);
const OVERTAKEN: u64 = 1 << 16;
const TURN: u32 = 17;

/// One request for members of a pool.
#[derive(Clone, Copy, Debug)]
pub struct Ask {
    worker: usize,
    pool: usize,
    pub count: usize,
    exclusive: bool,
    /// Those that had their place in line by then are earlier.
    turn: u64,
    made: Instant,
}

#[derive(Default)]
pub struct Lines {
    /// Of each exclusive request in line: bytes for its count and its pool, [`OVERTAKEN`], and its turn. Else 0.
    places: [AtomicU64; WORKERS],
    turns: AtomicU64,
    entered: AtomicU64,
    entered_from_line: AtomicU64,
}

impl Lines {
    /// Comes before the request is made.
    pub fn arrive(&self, worker: usize, pool: usize, count: usize, exclusive: bool) -> Ask {
        Ask { worker, pool, count, exclusive, turn: self.turns.load(SeqCst), made: Instant::now() }
    }

    /// Comes after it has its place.
    pub fn queue(&self, ask: Ask) {
        let place = self.turns.fetch_add(1, SeqCst) << TURN | (ask.pool as u64) << 8 | ask.count as u64;
        self.places[ask.worker].store(if ask.exclusive { place } else { 0 }, SeqCst);
    }

    /// Comes while it is inside. One that is overtaken objects only now, since it may have been giving up.
    pub fn enter(&self, ask: Ask) {
        let mine = self.places[ask.worker].swap(0, SeqCst);
        assert!(mine & OVERTAKEN == 0 || ask.made.elapsed() >= STOPPED, "starvation: {ask:?} was overtaken");
        self.entered.fetch_add(1, SeqCst);
        self.entered_from_line.fetch_add((mine != 0).into(), SeqCst);
        let is_overtaken = |place: u64| {
            let (count, pool) = (usize::from(place as u8), usize::from((place >> 8) as u8));
            pool == ask.pool && count + ask.count > POOLS[pool].len() && place >> TURN < ask.turn
        };
        for place in self.places.iter().filter(|_| ask.exclusive) {
            let _ =
                place.fetch_update(SeqCst, SeqCst, |place| is_overtaken(place).then_some(place | OVERTAKEN));
        }
    }

    pub fn withdraw(&self, worker: usize) {
        self.places[worker].store(0, SeqCst);
    }

    /// How many requests have entered, and how many of those were watched in line.
    pub fn counts(&self) -> (u64, u64) {
        (self.entered.load(SeqCst), self.entered_from_line.load(SeqCst))
    }
}

#[test]
#[should_panic(expected = "starvation")]
fn objects_to_a_small_request_that_passes_a_large_one() {
    let lines = Lines::default();
    let large = lines.arrive(0, 0, 3, true);
    lines.queue(large);
    lines.enter(lines.arrive(1, 0, 1, true));
    lines.enter(Ask { made: Instant::now(), ..large });
}
