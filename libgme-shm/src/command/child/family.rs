//! The processes for which a hold is kept.
//!
//! At first that is the command. When one of them is cut short by a signal, its children take its place, since it may
//! have been waiting for them. When one ends by itself, what it leaves behind is a daemon and keeps nothing.
//!
//! The kernel does not say whose child an orphan was, nor when it lost its parent. So the orphans are listed now and
//! then, and one that was there while the whole family lived is a *stray*, for which nobody was waiting. An orphan
//! that no such look has seen counts as awaited: in doubt, the lock lasts too long and not too short.

use std::io;
use std::num::NonZeroUsize;
use std::ops::Deref;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::time::{Duration, Instant};

use libc::pid_t;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// A set of pids that is whole after each store, wherever its writer is killed.
#[derive(Debug)]
pub(super) struct Pids([AtomicI32; 256]);

impl Pids {
    pub fn new() -> Self {
        Self([const { AtomicI32::new(0) }; 256])
    }

    pub fn iter(&self) -> impl Iterator<Item = pid_t> {
        self.0.iter().map(|slot| slot.load(Relaxed)).filter(|&pid| pid != 0)
    }

    pub fn contains(&self, pid: pid_t) -> bool {
        self.iter().any(|member| member == pid)
    }

    /// Says whether there was room.
    pub fn insert(&self, pid: pid_t) -> bool {
        self.contains(pid) || self.replace(0, pid)
    }

    /// Says whether it was there.
    pub fn remove(&self, pid: pid_t) -> bool {
        self.replace(pid, 0)
    }

    fn replace(&self, old: pid_t, new: pid_t) -> bool {
        self.0.iter().find(|slot| slot.load(Relaxed) == old).map(|slot| slot.store(new, Relaxed)).is_some()
    }

    pub fn assign(&self, other: &Self) {
        self.0.iter().zip(&other.0).for_each(|(slot, new)| slot.store(new.load(Relaxed), Relaxed));
    }
}

/// All zeros is a family with nobody in it.
#[derive(Debug)]
pub(super) struct Family {
    pub awaited: Pids,
    pub strays: Pids,
    /// Whether some orphans found no room among the awaited, and are to be taken up as others end.
    overflows: AtomicBool,
    /// The command's pid as it and its siblings see it, which differs after `unshare --pid`.
    pub inner_pid: AtomicI32,
    /// Why the command could not start.
    pub errno: AtomicI32,
}

impl Family {
    /// Where the kernel is to write the command's pid as it makes the process.
    pub fn command(&self) -> &AtomicI32 {
        &self.awaited.0[0]
    }

    pub fn failure(&self) -> Option<io::Error> {
        Some(self.errno.load(Relaxed)).filter(|&errno| errno != 0).map(io::Error::from_raw_os_error)
    }

    pub fn copy(&self) -> Self {
        let (awaited, strays) = (Pids::new(), Pids::new());
        awaited.assign(&self.awaited);
        strays.assign(&self.strays);
        let overflows = self.overflows.load(Relaxed).into();
        Self { awaited, strays, overflows, inner_pid: 0.into(), errno: 0.into() }
    }

    /// Takes `ended` out. If it was cut short, those of the `orphans` that are no strays come in first.
    pub fn bury(&self, ended: pid_t, cut_short: bool, orphans: impl FnOnce(&mut dyn FnMut(pid_t))) {
        if self.overflows.swap(false, Relaxed) || cut_short {
            orphans(&mut |orphan| {
                if !self.strays.contains(orphan) && !self.awaited.insert(orphan) {
                    self.overflows.store(true, Relaxed);
                }
            });
        }
        self.awaited.remove(ended);
    }

    /// Makes strays of the `orphans` that are not awaited, if the family `is_whole` still when they are all listed.
    pub fn look<T>(
        &self,
        orphans: impl FnOnce(&mut dyn FnMut(pid_t)) -> T,
        is_whole: impl FnOnce() -> bool,
    ) -> T {
        let found = Pids::new();
        let result = orphans(&mut |orphan| _ = self.awaited.contains(orphan) || found.insert(orphan));
        if !self.overflows.load(Relaxed) && is_whole() {
            self.strays.assign(&found);
        }
        result
    }
}

/// Whether a signal ended a process, or it says as a shell or `timeout` does that one ended its child.
pub(super) fn is_cut_short(status: ExitStatus) -> bool {
    status.signal().is_some() || status.code().is_some_and(|code| matches!(code, 124 | 129..=159))
}

/// When to look for strays: often at first, and then so seldom that it costs a few thousandths of a processor.
pub(super) struct Looks {
    start: Instant,
    next: Duration,
}

impl Looks {
    const FIRST: Duration = Duration::from_millis(30);
    /// The longest pause, for each process that a look must pass.
    const PAUSE: Duration = Duration::from_millis(10);

    pub fn new() -> Self {
        Self { start: Instant::now(), next: Self::FIRST }
    }

    /// `look` returns how many processes it passed.
    pub fn when_due(&mut self, look: impl FnOnce() -> u32) {
        let age = self.start.elapsed();
        if age >= self.next {
            self.next = age + (age / 2).min(Self::PAUSE * look());
        }
    }
}

/// A [`Family`] in memory that a fork shares.
pub(super) struct SharedFamily(NonNull<Family>);

impl SharedFamily {
    const BYTES: NonZeroUsize = NonZeroUsize::new(size_of::<Family>()).unwrap();

    pub fn new() -> io::Result<Self> {
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping overlaps nothing.
        Ok(Self(unsafe { mmap_anonymous(None, Self::BYTES, access, MapFlags::MAP_SHARED) }?.cast()))
    }
}

impl Deref for SharedFamily {
    type Target = Family;

    fn deref(&self) -> &Family {
        // SAFETY: the mapping lives as long as `self`, and starts as zeros, which are valid atomics.
        unsafe { self.0.as_ref() }
    }
}

impl Drop for SharedFamily {
    fn drop(&mut self) {
        // SAFETY: nothing borrows it any more.
        let _ = unsafe { munmap(self.0.cast(), Self::BYTES.get()) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orphans_that_find_no_room_are_taken_up_later() {
        let family = SharedFamily::new().unwrap();
        let mut living: Vec<_> = (2..1000).collect();
        family.awaited.insert(1);
        family.bury(1, true, |adopt| living.iter().copied().for_each(adopt));
        while let Some(ended) = family.awaited.iter().next() {
            living.retain(|&pid| pid != ended);
            family.look(|see| living.iter().copied().for_each(see), || true);
            family.bury(ended, false, |adopt| living.iter().copied().for_each(adopt));
        }
        assert_eq!(living, []);
    }
}
