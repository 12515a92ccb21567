//! The barricades of chapters 4 and 5: a process raises one in its own memory against each other process, which
//! lowers it on leaving.

use crate::algorithms::{Layout, Matrix, Memory};

pub struct Barricades {
    raised: Matrix,
    /// The processes found in conflict that have yet to be seen leaving.
    conflict_set: Vec<usize>,
}

impl Barricades {
    pub fn new(layout: &mut Layout) -> Self {
        Self { raised: layout.matrix(), conflict_set: Vec::new() }
    }

    /// The doorway's loop: raises every barricade, and notes the processes for which `is_rival` then holds.
    pub fn raise(&mut self, m: &impl Memory, is_rival: impl Fn(usize) -> bool) {
        self.conflict_set.clear();
        for j in m.others() {
            m.write(self.raised.at(m.me(), j), 1);
            if is_rival(j) {
                self.conflict_set.push(j);
            }
        }
    }

    /// Figures 4.5 and 5.3, as far as they go without waiting: whether every rival has left.
    pub fn conflict_free(&mut self, m: &impl Memory) -> bool {
        while let Some(&j) = self.conflict_set.last()
            && self.is_lowered(m, j)
        {
            self.conflict_set.pop();
        }
        self.conflict_set.is_empty()
    }

    /// One round of figure 4.2, which also forgets a process for which `is_rival` no longer holds.
    pub fn conflict_free_by_looking(&mut self, m: &impl Memory, is_rival: impl Fn(usize) -> bool) -> bool {
        self.conflict_set.retain(|&j| is_rival(j) && m.read(self.raised.at(m.me(), j)) == 1);
        self.conflict_set.is_empty()
    }

    /// Chapter 5's second loop: waits for each process for which `is_captured_rival` holds to leave.
    pub fn outwait(&self, m: &impl Memory, is_captured_rival: impl Fn(usize) -> bool) {
        for j in m.others() {
            m.write(self.raised.at(m.me(), j), 1);
            if is_captured_rival(j) {
                m.wait(|| self.is_lowered(m, j));
            }
        }
    }

    /// The exit's loop: lowers every barricade against this process.
    pub fn lower(&self, m: &impl Memory) {
        for j in m.others() {
            m.write(self.raised.at(j, m.me()), 0);
        }
    }

    fn is_lowered(&self, m: &impl Memory, other: usize) -> bool {
        m.read(self.raised.at(m.me(), other)) == 0
    }
}
