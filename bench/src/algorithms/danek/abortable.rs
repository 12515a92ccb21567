//! The first-come-first-served abortable mutex under every reduction.
//!
//! Danek allows any, and cites one of Jayanti's with O(log n) remote references. This one is simpler and costs
//! O(n): a bakery in which a waiter spins in its own memory, naming the process that it waits for. Its accesses
//! are billed apart, so the choice does not show in a reduction's count.

use crate::algorithms::{Array, Layout, Memory, Part, Var};

pub struct AbortableMutex {
    counter: Var,
    /// Zero for no request. While a process draws its ticket, a lower bound on it.
    ticket: Array,
    /// One more than the process that each waits for, until that process changes its ticket.
    awaited: Array,
    mine: u64,
    /// No process below this one is ahead.
    cleared: usize,
    waiting: bool,
}

impl AbortableMutex {
    pub fn new(layout: &mut Layout) -> Self {
        layout.billed_to(Part::Mutex, |layout| Self {
            counter: layout.var(),
            ticket: layout.array(),
            awaited: layout.array(),
            mine: 0,
            cleared: 0,
            waiting: false,
        })
    }

    pub fn doorway(&mut self, m: &impl Memory) {
        m.write(self.ticket.at(m.me()), m.read(self.counter) + 1);
        self.mine = m.fetch_add(self.counter, 1) + 1;
        self.publish(m, self.mine);
        (self.cleared, self.waiting) = (0, false);
    }

    /// Goes as far through the waiting room as it can without waiting, and says whether it is through.
    pub fn acquired(&mut self, m: &impl Memory) -> bool {
        let awaited = self.awaited.at(m.me());
        if self.waiting && m.read(awaited) != 0 {
            return false;
        }
        let is_ahead = |j| (1..self.mine).contains(&m.read(self.ticket.at(j)));
        let ahead = (self.cleared..m.processes()).find(|&j| {
            is_ahead(j) && {
                m.write(awaited, j as u64 + 1);
                // It may have moved on before it could see that write.
                is_ahead(j)
            }
        });
        (self.cleared, self.waiting) = (ahead.unwrap_or(m.processes()), ahead.is_some());
        !self.waiting
    }

    /// Both the exit and the abort, which are the same here.
    pub fn leave(&self, m: &impl Memory) {
        self.publish(m, 0);
    }

    fn publish(&self, m: &impl Memory, ticket: u64) {
        m.write(self.ticket.at(m.me()), ticket);
        for j in m.others() {
            m.compare_and_swap(self.awaited.at(j), m.me() as u64 + 1, 0);
        }
    }
}
