//! Keeping a forked child apart from what its parent holds.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use memmap2::MmapMut;

/// Tells the process that made it from a forked child, with one load: the kernel gives the child a zeroed page.
pub(crate) struct Canary(MmapMut);

impl Canary {
    pub fn new() -> io::Result<Self> {
        let canary = Self(MmapMut::map_anon(1)?);
        // SAFETY: the range is our own private mapping, and zero is a valid value for its one byte.
        if unsafe { libc::madvise(canary.0.as_ptr().cast_mut().cast(), 1, libc::MADV_WIPEONFORK) } != 0 {
            return Err(io::Error::last_os_error());
        }
        canary.flag().store(true, Relaxed);
        Ok(canary)
    }

    #[inline]
    fn flag(&self) -> &AtomicBool {
        // SAFETY: the mapping is writable, lives as long as `self`, holds 0 or 1, and is reached in no other way.
        unsafe { AtomicBool::from_ptr(self.0.as_ptr().cast_mut().cast()) }
    }

    #[inline]
    pub fn is_inherited(&self) -> bool {
        !self.flag().load(Relaxed)
    }

    #[cfg(gme_sim)]
    pub fn wipe(&self) {
        self.flag().store(false, Relaxed);
    }
}

static EXCLUDED: AtomicBool = AtomicBool::new(false);

extern "C" fn exclude() {
    while EXCLUDED.swap(true, Acquire) {
        // A sleep, since a yield would not let a thread of lower priority finish.
        std::thread::sleep(std::time::Duration::from_micros(20));
    }
}

extern "C" fn allow() {
    EXCLUDED.store(false, Release);
}

/// Runs `work`, a few system calls, while no other thread forks, so that no child inherits a descriptor that it
/// opens and closes. `vfork` and `posix_spawn` are not held up; their `exec` closes the descriptor.
pub(crate) fn without_forks<T>(work: impl FnOnce() -> T) -> T {
    static REGISTERED: AtomicBool = AtomicBool::new(false);
    if !REGISTERED.swap(true, Relaxed) {
        // SAFETY: the handlers touch one static atomic, and the child's handler is async-signal-safe.
        unsafe { libc::pthread_atfork(Some(exclude), Some(allow), Some(allow)) };
    }
    exclude();
    let result = work();
    allow();
    result
}
