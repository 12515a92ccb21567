//! Aravind's bounded mutex (Solving Mutual Exclusion, figure 2.27 with line 7'): the process that was inside
//! longest ago goes first.
//!
//! Line 3 as printed compares a process's date with itself; the prose compares it with each other's. Line 7'
//! resets the dates when one exceeds 2n, and its prose when one reaches 2n. This follows the prose.

use crate::algorithms::{Array, Layout, Lock, Memory};

pub struct Aravind {
    flag: Array,
    stage: Array,
    /// Zero stands for a process's first date, which is its number plus one.
    date: Array,
}

impl Aravind {
    pub fn new(layout: &mut Layout) -> Self {
        Self { flag: layout.array(), stage: layout.array(), date: layout.array() }
    }

    fn date(&self, m: &impl Memory, process: usize) -> u64 {
        match m.read(self.date.at(process)) {
            0 => process as u64 + 1,
            date => date,
        }
    }
}

impl<M: Memory> Lock<M> for Aravind {
    fn enter(&mut self, m: &M, _: u64) {
        let me = m.me();
        m.write(self.flag.at(me), 1);
        m.doorway_done();
        loop {
            m.write(self.stage.at(me), 0);
            m.wait(|| m.others().all(|j| m.read(self.flag.at(j)) == 0 || self.date(m, me) < self.date(m, j)));
            m.write(self.stage.at(me), 1);
            if m.others().all(|j| m.read(self.stage.at(j)) == 0) {
                return;
            }
            m.pause();
        }
    }

    fn leave(&mut self, m: &M) {
        let me = m.me();
        let next = 1 + m.all().map(|j| self.date(m, j)).max().unwrap_or(0);
        m.write(self.date.at(me), next);
        if next >= 2 * m.processes() as u64 {
            for j in m.all() {
                m.write(self.date.at(j), 0);
            }
        }
        m.write(self.stage.at(me), 0);
        m.write(self.flag.at(me), 0);
    }
}
