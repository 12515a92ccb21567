//! Children without `exec`: cheap enough to kill by the hundred thousand, and able to run any closure.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};

use crate::isolate::{is_inside, watchdog};

/// A forked child, killed and reaped on drop. It dies with its parent, and when its [`watchdog`] runs out.
#[derive(Debug)]
pub struct Fork {
    pid: Pid,
    ended: Option<WaitStatus>,
}

impl Fork {
    /// Runs `body` in a child, which then exits without running destructors: with 0, or 1 after a panic.
    pub fn spawn(body: impl FnOnce()) -> Self {
        assert!(is_inside(), "only an isolated test may fork");
        // SAFETY: in an isolated test no other thread is running, so the child inherits no lock that is held.
        match unsafe { fork() }.expect("room for a process") {
            ForkResult::Parent { child } => Self { pid: child, ended: None },
            ForkResult::Child => {
                let _ = set_pdeathsig(Signal::SIGKILL);
                watchdog();
                exit(catch_unwind(AssertUnwindSafe(body)).is_err().into())
            }
        }
    }

    /// Its pid.
    pub fn pid(&self) -> u32 {
        self.pid.as_raw() as u32
    }

    /// Sends it a signal, unless it has been reaped.
    pub fn signal(&self, signal: Signal) {
        if self.ended.is_none() {
            kill(self.pid, signal).expect("a child can be signalled");
        }
    }

    fn next_status(&mut self, flags: WaitPidFlag) -> WaitStatus {
        let status = self.ended.unwrap_or_else(|| waitpid(self.pid, Some(flags)).expect("a child of ours"));
        self.ended = matches!(status, WaitStatus::Exited(..) | WaitStatus::Signaled(..)).then_some(status);
        status
    }

    /// Whether it has ended, or has stopped since the last call.
    pub fn poll(&mut self) -> WaitStatus {
        self.next_status(WaitPidFlag::WNOHANG | WaitPidFlag::WUNTRACED)
    }

    /// Waits until it ends or stops, and returns the signal that did it.
    pub fn wait_for_signal(&mut self) -> Option<Signal> {
        match self.next_status(WaitPidFlag::WUNTRACED) {
            WaitStatus::Signaled(_, signal, _) | WaitStatus::Stopped(_, signal) => Some(signal),
            _ => None,
        }
    }

    /// Sends SIGKILL, and returns how it ended, which may have been sooner.
    pub fn kill(&mut self) -> WaitStatus {
        self.signal(Signal::SIGKILL);
        self.next_status(WaitPidFlag::empty())
    }

    /// Waits for its end, which must be a success.
    #[track_caller]
    pub fn join(mut self) {
        let status = self.next_status(WaitPidFlag::empty());
        assert_eq!(status, WaitStatus::Exited(self.pid, 0), "a child failed (SIGALRM means that it hung)");
    }
}

impl Drop for Fork {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Ends this process at once, with nothing closed or released.
pub fn exit(code: i32) -> ! {
    // SAFETY: it has no preconditions.
    unsafe { libc::_exit(code) }
}

/// A value that this process shares with those that it forks from now on. It must be made of atomics.
pub fn shared<T: Default + Sync>() -> &'static T {
    let length = NonZero::new(size_of::<T>()).expect("something to share");
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the mapping is new, large enough, aligned to a page, and never unmapped.
    unsafe {
        let place = mmap_anonymous(None, length, access, MapFlags::MAP_SHARED).expect("memory").cast::<T>();
        place.write(T::default());
        place.as_ref()
    }
}
