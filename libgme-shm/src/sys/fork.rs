//! Keeping a forked child apart from what its parent holds.
//!
//! | A child must not | Linux 4.14 and later | Elsewhere (qemu-user, gVisor) |
//! |---|---|---|
//! | use its parent's handles | `MADV_WIPEONFORK` zeroes the [`Canary`] | every check compares pids |
//! | keep its parent's [`Pin`] | `MADV_DONTFORK` leaves it out | a fork handler unmaps it |
//!
//! Nothing here waits for a fork without a bound, since the caller may be one of that fork's handlers.

use std::ffi::c_int;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use memmap2::{MmapMut, MmapOptions, MmapRaw};
use nix::errno::Errno;

/// Gives `advice` on the page at `start`, and says whether it will be followed. An emulator may accept any advice and
/// ignore it, so it is first given on a page that is not mapped, which a kernel that looks refuses.
fn advise(start: *const u8, advice: c_int) -> bool {
    // SAFETY: both kinds of advice change only what a child sees, and the callers' types allow for that.
    let call = |start: *const u8| Errno::result(unsafe { libc::madvise(start.cast_mut().cast(), 1, advice) });
    call(std::ptr::null()) == Err(Errno::ENOMEM) && call(start).is_ok()
}

/// Tells the process that made it from a forked child, with one load where the kernel gives the child a zeroed page.
pub(crate) struct Canary {
    page: MmapMut,
    /// The maker's pid where the page is not wiped, and the flag is never raised; otherwise 0.
    pid: AtomicU32,
}

impl Canary {
    pub fn new() -> io::Result<Self> {
        let page = MmapMut::map_anon(1)?;
        let is_wiped = advise(page.as_ptr(), libc::MADV_WIPEONFORK);
        let canary = Self { page, pid: AtomicU32::new(if is_wiped { 0 } else { std::process::id() }) };
        canary.flag().store(is_wiped, Relaxed);
        Ok(canary)
    }

    #[inline]
    fn flag(&self) -> &AtomicBool {
        // SAFETY: the mapping is writable, lives as long as `self`, holds 0 or 1, and is reached in no other way.
        unsafe { AtomicBool::from_ptr(self.page.as_ptr().cast_mut().cast()) }
    }

    /// Always `false` where the page is not wiped.
    #[inline]
    pub fn is_surely_own(&self) -> bool {
        self.flag().load(Relaxed)
    }

    #[inline]
    pub fn is_inherited(&self) -> bool {
        !self.is_surely_own() && self.has_other_pid()
    }

    #[cold]
    fn has_other_pid(&self) -> bool {
        self.pid.load(Relaxed) != std::process::id()
    }

    /// For a process that shares the maker's address space, and takes its place.
    #[cfg(not(gme_sim))]
    pub fn pass_to_this_process(&self) {
        let _ = self.pid.fetch_update(Relaxed, Relaxed, |pid| (pid != 0).then(std::process::id));
    }

    #[cfg(gme_sim)]
    pub fn wipe(&self) {
        self.pid.store(0, Relaxed);
        self.flag().store(false, Relaxed);
    }
}

/// The pins that the kernel would pass to a child: who made each, and its address. Used only [`without_forks`].
static HERITABLE: Mutex<Vec<(u32, usize)>> = Mutex::new(Vec::new());

/// A mapping that keeps an open file description for this address space, and not for a child's. In a child it must be
/// forgotten and not dropped: another mapping may have its address.
pub(crate) struct Pin {
    map: ManuallyDrop<MmapRaw>,
    is_heritable: bool,
}

impl Pin {
    /// Call it [`without_forks`], and close `file` there too.
    pub fn new(file: &File) -> io::Result<Self> {
        let map = MmapOptions::new().len(1).map_raw_read_only(file)?;
        let is_heritable = !advise(map.as_ptr(), libc::MADV_DONTFORK);
        if is_heritable && let Ok(mut pins) = HERITABLE.try_lock() {
            pins.push((std::process::id(), map.as_ptr().expose_provenance()));
        }
        Ok(Self { map: ManuallyDrop::new(map), is_heritable })
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let address = self.map.as_ptr().addr();
        // SAFETY: it is called once, and the mapping is not used again.
        let mut unmap = || unsafe { ManuallyDrop::drop(&mut self.map) };
        if !self.is_heritable {
            return unmap();
        }
        without_forks(|| {
            // If it cannot be struck off it stays mapped, or a child would unmap what takes its place.
            if let Ok(mut pins) = HERITABLE.try_lock() {
                pins.retain(|&(_, other)| other != address);
                pins.shrink_to_fit();
                unmap();
            }
        });
    }
}

/// The thread that is forking or is [`without_forks`], as its pid above its thread id; 0 for none.
static TURN: AtomicU64 = AtomicU64::new(0);
/// A turn lasts microseconds, unless another library's fork handler waits for the thread that wants the next.
const LONGEST_TURN: Duration = Duration::from_secs(1);

fn this_thread() -> u64 {
    u64::from(std::process::id()) << 32 | nix::unistd::gettid().as_raw() as u64
}

/// Returns `false` if this thread has the turn already, or has waited too long for it.
fn take_turn() -> bool {
    let (me, start) = (this_thread(), Instant::now());
    // A turn that was inherited is nobody's.
    while let Err(other) = TURN.fetch_update(Acquire, Relaxed, |turn| (turn >> 32 != me >> 32).then_some(me))
    {
        if other == me || start.elapsed() > LONGEST_TURN {
            return false;
        }
        // A sleep, since a yield would not let a thread of lower priority finish.
        std::thread::sleep(Duration::from_micros(20));
    }
    true
}

extern "C" fn before_fork() {
    take_turn();
}

extern "C" fn end_turn() {
    let _ = TURN.compare_exchange(this_thread(), 0, Release, Relaxed);
}

extern "C" fn in_child() {
    if let Ok(mut pins) = HERITABLE.try_lock() {
        // An earlier handler may have connected, and made pins of the child's own.
        for (_, address) in pins.extract_if(.., |&mut (maker, _)| maker != std::process::id()) {
            // SAFETY: the page is an inherited pin, which nothing reads and a child never drops.
            unsafe { libc::munmap(std::ptr::with_exposed_provenance_mut(address), 1) };
        }
    }
    TURN.store(0, Release);
}

/// Runs as the library is loaded. Any later, it could miss a fork that has begun, or hang in one of its handlers.
#[used]
#[unsafe(link_section = ".init_array")]
static REGISTER: extern "C" fn() = {
    extern "C" fn register() {
        // SAFETY: the handlers neither allocate nor unwind, and the child's never waits.
        unsafe { libc::pthread_atfork(Some(before_fork), Some(end_turn), Some(in_child)) };
    }
    register
};

/// Runs `work`, a few system calls, while no other thread forks or does the like, so that no child inherits a
/// descriptor that it opens and closes. `vfork` and `posix_spawn` are not held up; their `exec` closes the descriptor.
pub(crate) fn without_forks<T>(work: impl FnOnce() -> T) -> T {
    // A static link takes only the objects that are referred to.
    std::hint::black_box(&REGISTER);
    let has_turn = take_turn();
    let result = work();
    if has_turn {
        TURN.store(0, Release);
    }
    result
}
