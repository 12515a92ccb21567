//! The holder-died mark, as a holder reads and clears it.

use crate::segment::format::layout::Lock;
use crate::sys::word::Word;

/// How many of a lock's marks a holder has been told of. It may clear those, and no later one.
#[derive(Default)]
pub(crate) struct Told(Word);

impl Told {
    /// Entering tells a holder of every mark so far.
    #[inline(always)]
    pub fn on_entering(&self, lock: &Lock) {
        self.0.store(lock.marked.load());
    }

    pub fn holder_died(&self, lock: &Lock) -> bool {
        let (cleared, marked) = (lock.cleared.load(), lock.marked.load());
        self.0.store(marked);
        cleared != marked
    }

    pub fn clear(&self, lock: &Lock) {
        let told = self.0.load();
        lock.cleared.update(|cleared| (cleared < told || cleared > lock.marked.load()).then_some(told));
    }
}
