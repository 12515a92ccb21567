//! The open blocks of one context manager. `__exit__` is not told which of them it ends.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;

use super::frame::Frame;
use super::origin::{Origin, Relation, Trace, entrance};
use crate::interpreter::locked;

/// Oldest first, each with its hold.
pub struct Blocks<H>(Mutex<Vec<(Origin, H)>>);

impl<H> Default for Blocks<H> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<H> Blocks<H> {
    pub fn open(&self, origin: Origin, hold: H) {
        locked(&self.0).push((origin, hold));
    }

    /// Looks through the holds, newest first.
    pub fn find<T>(&self, mut pick: impl FnMut(&H) -> Option<T>) -> Option<(Origin, T)> {
        locked(&self.0).iter().rev().find_map(|(origin, hold)| pick(hold).map(|it| (origin.clone(), it)))
    }

    /// For a manager that is being dropped. A `with` statement keeps its manager, so its block is over.
    pub fn of_statements(&mut self) -> impl Iterator<Item = &H> {
        let blocks = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        blocks.iter().filter(|(origin, _)| matches!(origin.entrance(), ([_], true))).map(|(_, hold)| hold)
    }

    /// Takes out the block that the caller is leaving, through `skipped` frames of this package.
    #[inline]
    pub fn close(&self, py: Python, skipped: usize, has_ended: impl Fn(&H) -> bool) -> PyResult<Option<H>> {
        let mut blocks = locked(&self.0);
        if blocks.len() <= 1 {
            return Ok(blocks.pop().map(|(_, hold)| hold));
        }
        drop(blocks);
        let frame = Frame::current(py, skipped);
        // A statement in a method such as `__enter__` is its own entrance, though the exit cannot tell so.
        let direct: Vec<_> = frame.iter().map(Frame::address).collect();
        if let Some(hold) = self.close_statement(&direct) {
            return Ok(Some(hold));
        }
        let (mut exit, last) = entrance(frame)?;
        exit.extend(last.map(|frame| frame.address()));
        match self.close_statement(&exit) {
            Some(hold) => Ok(Some(hold)),
            None => Ok(self.close_likeliest(&exit, &Trace::here(py, skipped)?, has_ended)),
        }
    }

    /// The statements of one frame end in the reverse of their order.
    fn close_statement(&self, exit: &[usize]) -> Option<H> {
        let mut blocks = locked(&self.0);
        let position = blocks.iter().rposition(|(origin, _)| origin.entrance() == (exit, true))?;
        Some(blocks.remove(position).1)
    }

    /// Where the signs leave several blocks, one whose hold has ended goes first. The holds are all on the same terms,
    /// so a wrong choice then keeps the lock too long, and never leaves a block without it.
    fn close_likeliest(&self, exit: &[usize], here: &Trace, has_ended: impl Fn(&H) -> bool) -> Option<H> {
        let mut blocks = locked(&self.0);
        let position = (0..blocks.len()).max_by_key(|&position| {
            let (origin, hold) = &blocks[position];
            let (entry, is_statement) = origin.entrance();
            let same_relays = entry.iter().zip(exit).take_while(|(a, b)| a == b).count();
            (!is_statement, same_relays, here.relation(origin) == Relation::Inside, has_ended(hold))
        })?;
        Some(blocks.remove(position).1)
    }
}
