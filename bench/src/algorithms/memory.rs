//! What an algorithm may do with shared memory, and how it says which variables it needs.

use std::ops::Range;

/// One shared word. Every variable starts at zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Var(pub(crate) usize);

/// One process's view of sequentially consistent shared memory.
pub trait Memory {
    /// This process's number, from 0.
    fn me(&self) -> usize;
    /// How many processes use the lock.
    fn processes(&self) -> usize;

    /// Returns the value of `var`.
    fn read(&self, var: Var) -> u64;
    /// Sets `var` to `value`.
    fn write(&self, var: Var, value: u64);
    /// Sets `var` to `value` and returns what it held.
    fn swap(&self, var: Var, value: u64) -> u64;
    /// Sets `var` to `new` if it holds `old`, and says whether it did.
    fn compare_and_swap(&self, var: Var, old: u64, new: u64) -> bool;
    /// Adds `amount` to `var` and returns what it held.
    fn fetch_add(&self, var: Var, amount: i64) -> u64;

    /// Ends one round of a busy-wait loop. Every loop that can run without bound must call it.
    fn pause(&self);
    /// Outlasts the longest gap between two accesses of any other process, where there is such a bound.
    fn delay(&self);
    /// Marks the end of the doorway, the bounded first part of an entry from which fairness is measured.
    fn doorway_done(&self) {}

    /// The papers' `await`: busy-waits until `ready` holds.
    fn wait(&self, mut ready: impl FnMut() -> bool) {
        while !ready() {
            self.pause();
        }
    }

    /// Every process, in ascending order.
    fn all(&self) -> Range<usize> {
        0..self.processes()
    }

    /// Every process but this one, in ascending order.
    fn others(&self) -> impl Iterator<Item = usize> {
        (0..self.me()).chain(self.me() + 1..self.processes())
    }
}

/// One variable for each process, in that process's own memory.
#[derive(Clone, Copy, Debug)]
pub struct Array(usize);

impl Array {
    /// The variable of `process`.
    pub fn at(self, process: usize) -> Var {
        Var(self.0 + process)
    }
}

/// One row for each process, in that process's own memory, with one column for each process.
#[derive(Clone, Copy, Debug)]
pub struct Matrix {
    first: usize,
    width: usize,
}

impl Matrix {
    /// The variable that `owner` keeps about `other`.
    pub fn at(self, owner: usize, other: usize) -> Var {
        Var(self.first + owner * self.width + other)
    }
}

/// Whose bill an access goes on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Part {
    /// The algorithm itself.
    #[default]
    Own,
    /// The mutex to which a reduction hands its work.
    Mutex,
}

/// Where a variable lies, and who pays for it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    /// The process to which the variable is local in the DSM model, if any.
    pub home: Option<usize>,
    /// Whose bill an access goes on.
    pub part: Part,
}

/// Consecutive variables: `each` for every process in turn, or, if `None`, a single one with no home.
struct Block {
    each: Option<usize>,
    part: Part,
}

/// Hands out variables. Every process makes the same calls on a layout of its own, and so agrees with the
/// rest on which variable is which.
pub struct Layout {
    /// How many processes use the lock.
    pub processes: usize,
    /// Sessions are numbered from 1 to this.
    pub sessions: u64,
    blocks: Vec<Block>,
    variables: usize,
    part: Part,
}

impl Layout {
    /// A layout with no variables yet.
    pub fn new(processes: usize, sessions: u64) -> Self {
        Self { processes, sessions, blocks: Vec::new(), variables: 0, part: Part::Own }
    }

    /// A variable that is local to no process.
    pub fn var(&mut self) -> Var {
        Var(self.reserve(None))
    }

    /// A variable for each process.
    pub fn array(&mut self) -> Array {
        Array(self.reserve(Some(1)))
    }

    /// A variable for each pair of processes.
    pub fn matrix(&mut self) -> Matrix {
        Matrix { first: self.reserve(Some(self.processes)), width: self.processes }
    }

    /// Bills the variables that `build` asks for to `part`.
    pub fn billed_to<T>(&mut self, part: Part, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.part, part);
        let built = build(self);
        self.part = outer;
        built
    }

    /// How many variables have been handed out.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The place of every variable, in order.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.blocks.iter().flat_map(|&Block { each, part }| {
            (0..self.length(each)).map(move |index| Place { home: each.map(|each| index / each), part })
        })
    }

    fn length(&self, each: Option<usize>) -> usize {
        each.map_or(1, |each| each * self.processes)
    }

    fn reserve(&mut self, each: Option<usize>) -> usize {
        let first = self.variables;
        self.variables += self.length(each);
        self.blocks.push(Block { each, part: self.part });
        first
    }
}
