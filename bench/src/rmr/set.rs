//! A set of process numbers, cheap enough to consult at every simulated step.

use std::ops::{BitAnd, BitOr, Sub};

/// The most processes that a simulation can have.
pub const MAX_PROCESSES: usize = 256;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Set([u64; MAX_PROCESSES / 64]);

impl Set {
    pub fn only(process: usize) -> Self {
        let mut set = Self::default();
        set.insert(process);
        set
    }

    pub fn insert(&mut self, process: usize) {
        self.0[process / 64] |= 1 << (process % 64);
    }

    pub fn remove(&mut self, process: usize) {
        self.0[process / 64] &= !(1 << (process % 64));
    }

    pub fn contains(&self, process: usize) -> bool {
        self.0[process / 64] >> (process % 64) & 1 == 1
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    /// The first member from `start` on, going round to the lowest if there is none.
    pub fn next_from(&self, start: usize) -> Option<usize> {
        let lowest =
            |index: usize, word: u64| (word != 0).then(|| index * 64 + word.trailing_zeros() as usize);
        let (first, words) = (start / 64 % self.0.len(), self.0.len());
        lowest(first, self.0[first] & u64::MAX << (start % 64))
            .or_else(|| (1..=words).map(|step| (first + step) % words).find_map(|i| lowest(i, self.0[i])))
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || self.next_from(0).inspect(|&member| self.remove(member)))
    }

    fn combine(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|index| operation(self.0[index], other.0[index])))
    }
}

impl FromIterator<usize> for Set {
    fn from_iter<I: IntoIterator<Item = usize>>(members: I) -> Self {
        members.into_iter().fold(Self::default(), |set, member| set | Self::only(member))
    }
}

impl BitAnd for Set {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl BitOr for Set {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl Sub for Set {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}
