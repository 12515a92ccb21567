//! The real atomics, futexes and clocks. The protocol reaches them through [`super::hooks`].

use std::sync::atomic::{AtomicU64, Ordering};

use nix::errno::Errno;

use super::{Nanos, SECOND};

/// One access to a shared word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Reads the word.
    Load,
    /// Writes the word.
    Store(u64),
    /// Writes the word and reads what it held.
    Swap(u64),
    /// Writes the second value if the word holds the first.
    CompareSwap(u64, u64),
    /// Adds to the word, wrapping.
    Add(u64),
    /// Sets bits in the word.
    Or(u64),
}

/// What a short busy wait is for. Each is bounded, and has a slower way to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spin {
    /// A waiter expects its grant.
    Grant,
    /// A waiter offers its processor to those ahead of it, before it parks.
    Yield,
    /// A patient request expects to find the lock free.
    Compete,
    /// A leaver expects its turn at the gate.
    Gate,
    /// An arrival expects a repair to end.
    Thaw,
    /// A repairer expects a busy seat to finish its step.
    Quiet,
}

/// A number that only speed depends on, and that a checker lowers to reach rare paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knob {
    /// How many undisturbed passages a handle makes before it asks for an open session.
    Streak,
    /// How many rounds a repairer does before it hands the work to a waiter.
    Rounds,
    /// How many waiters a granter admits before it leaves the rest to a repair.
    Walk,
    /// How long after its promise a silent waiter is passed over.
    Grace,
    /// With how many seats one that cancels leaves the repair to another waiter.
    Crowd,
}

/// Returns what the word held; for a store, 0.
#[inline(always)]
pub(crate) fn access(cell: &AtomicU64, op: Op, order: Ordering) -> u64 {
    match op {
        Op::Load => cell.load(order),
        Op::Store(value) => {
            cell.store(value, order);
            0
        }
        Op::Swap(value) => cell.swap(value, order),
        Op::CompareSwap(old, new) => {
            cell.compare_exchange(old, new, order, order).unwrap_or_else(|seen| seen)
        }
        Op::Add(amount) => cell.fetch_add(amount, order),
        Op::Or(bits) => cell.fetch_or(bits, order),
    }
}

/// Lets a moment pass, or returns `false` once waiting like this no longer pays.
#[inline]
pub(crate) fn spin(kind: Spin, round: u32) -> bool {
    let rounds = match kind {
        Spin::Grant | Spin::Quiet => 64,
        Spin::Gate | Spin::Thaw => 256,
        // About what it costs to sleep and be woken.
        Spin::Compete => 1024,
        Spin::Yield => 4096,
    };
    if round >= rounds {
        return false;
    }
    match kind {
        Spin::Yield => std::thread::yield_now(),
        _ => std::hint::spin_loop(),
    }
    true
}

/// A futex is 32 bits wide: the low half of a word.
fn low_half(cell: &AtomicU64) -> *mut u32 {
    cell.as_ptr().cast::<u32>().wrapping_add(usize::from(cfg!(target_endian = "big")))
}

/// Sleeps while the low half of `cell` is that of `seen`, for `span` at most. May return early for any reason.
pub(crate) fn wait(cell: &AtomicU64, seen: u64, span: Nanos) {
    let span = span.min(3600 * SECOND);
    let timeout = libc::timespec { tv_sec: (span / SECOND) as _, tv_nsec: (span % SECOND) as _ };
    // SAFETY: the kernel only reads the two addresses, and both are valid throughout the call.
    let result =
        unsafe { libc::syscall(libc::SYS_futex, low_half(cell), libc::FUTEX_WAIT, seen as u32, &timeout) };
    if result < 0 && matches!(Errno::last(), Errno::ENOSYS | Errno::EPERM) {
        // A filter forbids futexes. Polling is slow, but neither hangs nor burns a processor.
        std::thread::sleep(std::time::Duration::from_nanos(span.min(super::MILLISECOND)));
    }
}

/// Wakes all who sleep on `cell`, in any process.
pub(crate) fn wake(cell: &AtomicU64) {
    // SAFETY: the kernel uses the address only as a key.
    unsafe { libc::syscall(libc::SYS_futex, low_half(cell), libc::FUTEX_WAKE, i32::MAX) };
}

/// The monotonic clock. The coarse reading lags by up to a tick, but is never a system call.
#[inline]
pub(crate) fn now(coarse: bool) -> Nanos {
    let clock = if coarse { libc::CLOCK_MONOTONIC_COARSE } else { libc::CLOCK_MONOTONIC };
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is valid for the write.
    unsafe { libc::clock_gettime(clock, &mut time) };
    (time.tv_sec as Nanos).wrapping_mul(SECOND).wrapping_add(time.tv_nsec as Nanos)
}

/// A number that changes every second. The cheapest clock there is.
#[inline]
pub(crate) fn second() -> u64 {
    // SAFETY: with a null pointer it writes nothing.
    unsafe { libc::time(std::ptr::null_mut()) as u64 }
}

/// Tells the live threads of one process apart, without a system call. Never 0.
#[inline]
pub(crate) fn thread() -> u64 {
    #[cfg(target_arch = "x86_64")]
    {
        let thread;
        // SAFETY: the ABI keeps the thread pointer there. It is what `pthread_self` returns, without the call.
        unsafe {
            std::arch::asm!("mov {}, fs:0", out(reg) thread, options(nostack, readonly, preserves_flags))
        };
        thread
    }
    #[cfg(not(target_arch = "x86_64"))]
    (nix::sys::pthread::pthread_self() as usize as u64)
}
