//! Clearing holder-died marks from outside the lock.

use crate::Client;
use crate::error::Result;
use crate::handle::Handle;
use crate::liveness::{self, Told};
use crate::name::{self, Kind};
use crate::segment::LockView;

impl Client {
    /// Clears the holder-died mark of `lock`, and says whether it had one. It neither takes the lock nor waits, so the
    /// caller must know that the data is whole. A set-up that is due stays so.
    pub fn clear_mark(&self, lock: &str) -> Result<bool> {
        let lock = name::check(Kind::Lock, lock.as_bytes())?;
        self.check()?;
        let at = self.current();
        // In the order in which a mark moves out of its slot, and then back.
        let has_slot = || at.named(lock).next().is_some();
        if !(has_slot() || at.remembers_mark(lock) || has_slot()) {
            return Ok(false);
        }
        // The seat keeps the slot from going to another name meanwhile.
        let handle = Handle::open(&at, lock)?;
        let (view, told) = (handle.view(), Told::default());
        let mut others: Vec<_> = view.seats().iter().map(|(_, seat)| seat.owner.load().client()).collect();
        others.retain(|&client| client != at.id);
        if !others.is_empty() {
            liveness::sweep_among(&at, |client| others.contains(&client));
        }
        let was_marked = told.holder_died(view.lock);
        told.clear(view.lock);
        Ok(was_marked)
    }

    /// [`Self::clear_mark`] for every lock, those that have given up their slots included. Returns how many had one.
    pub fn clear_all_marks(&self) -> Result<usize> {
        self.check()?;
        let at = self.current();
        liveness::sweep(&at);
        let live = at.slots().filter(|(_, entry)| entry.is_live());
        let marked = live.filter_map(|(id, _)| LockView::new(&at, id)).filter(|it| it.lock.holder_died());
        let names: Vec<_> = marked.map(|view| view.lock.name.read()).collect();
        // A name that is not valid was read as its slot went to another.
        let names = names.iter().filter(|name| name::check(Kind::Lock, name.as_bytes()).is_ok());
        let cleared: usize = names.map(|name| self.clear_mark(name).map(usize::from)).sum::<Result<_>>()?;
        Ok(cleared + at.clear_archive())
    }
}
