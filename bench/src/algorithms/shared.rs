//! The algorithms on real shared memory, for real processes.

use std::cell::Cell;
use std::fs::File;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use memmap2::MmapRaw;

use super::{Algorithm, Layout, Lock, Memory, Var};

/// Each variable has a cache line to itself, as the papers' cost models assume.
const LINE: usize = 64;
/// A waiter gives up its processor this often, since the process that it waits for may need it.
const SPINS_PER_YIELD: u32 = 64;
/// Longer than a cache miss, but shorter than a preemption: Linux offers no true bound.
const DELAY: Duration = Duration::from_micros(2);

/// One process's mapping of a lock's variables.
pub struct SharedMemory {
    map: MmapRaw,
    me: usize,
    processes: usize,
    spins: Cell<u32>,
}

impl SharedMemory {
    fn word(&self, var: Var) -> &AtomicU64 {
        let offset = var.0 * LINE;
        assert!(offset < self.map.len(), "{var:?} is outside the layout");
        // SAFETY: the mapping is a whole number of lines and starts on a page, so the word is inside it and
        // aligned. It lives as long as `self`, and every participant reaches it through atomics alone.
        unsafe { AtomicU64::from_ptr(self.map.as_mut_ptr().add(offset).cast()) }
    }
}

impl Memory for SharedMemory {
    fn me(&self) -> usize {
        self.me
    }

    fn processes(&self) -> usize {
        self.processes
    }

    fn read(&self, var: Var) -> u64 {
        self.word(var).load(SeqCst)
    }

    fn write(&self, var: Var, value: u64) {
        self.word(var).store(value, SeqCst);
    }

    fn swap(&self, var: Var, value: u64) -> u64 {
        self.word(var).swap(value, SeqCst)
    }

    fn compare_and_swap(&self, var: Var, old: u64, new: u64) -> bool {
        self.word(var).compare_exchange(old, new, SeqCst, SeqCst).is_ok()
    }

    fn fetch_add(&self, var: Var, amount: i64) -> u64 {
        self.word(var).fetch_add(amount.cast_unsigned(), SeqCst)
    }

    fn pause(&self) {
        self.spins.set((self.spins.get() + 1) % SPINS_PER_YIELD);
        if self.spins.get() == 0 { std::thread::yield_now() } else { std::hint::spin_loop() }
    }

    fn delay(&self) {
        let start = Instant::now();
        while start.elapsed() <= DELAY {
            std::hint::spin_loop();
        }
    }
}

/// One process's handle on a lock whose variables are in a file.
pub struct Participant {
    memory: SharedMemory,
    lock: Box<dyn Lock<SharedMemory>>,
    sessions: u64,
}

impl Participant {
    /// Joins as process `me` of `processes`, for sessions 1 to `sessions`.
    ///
    /// `file` starts empty, is open for reading and writing, and serves this lock alone. Every participant
    /// gives the same arguments but for `me`.
    pub fn join(
        algorithm: &Algorithm<SharedMemory>,
        file: &File,
        me: usize,
        processes: usize,
        sessions: u64,
    ) -> Result<Self> {
        ensure!(algorithm.serves(processes), "{} cannot serve {processes} processes", algorithm.name);
        ensure!(me < processes, "there is no process {me} among {processes}");
        let mut layout = Layout::new(processes, sessions);
        let lock = (algorithm.build)(&mut layout);
        file.set_len((layout.variables().max(1) * LINE) as u64).context("cannot size the lock's file")?;
        let map = MmapRaw::map_raw(file).context("cannot map the lock's file")?;
        Ok(Self { memory: SharedMemory { map, me, processes, spins: Cell::new(0) }, lock, sessions })
    }

    /// Waits until this process is inside `session`. A mutex lets one process in, whatever the session.
    ///
    /// # Panics
    /// If `session` is not among those given to [`join`](Self::join).
    pub fn enter(&mut self, session: u64) {
        assert!((1..=self.sessions).contains(&session), "there is no session {session}");
        self.lock.enter(&self.memory, session);
    }

    /// Ends the passage that [`enter`](Self::enter) began.
    pub fn leave(&mut self) {
        self.lock.leave(&self.memory);
    }
}
