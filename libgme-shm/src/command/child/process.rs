//! Waiting for the end of a process that is not a child. Nothing here allocates.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::ptr::null;
use std::time::{Duration, Instant};

use libc::pid_t;
use nix::errno::Errno;
use nix::sys::signal::kill;
use nix::sys::time::TimeSpec;
use nix::unistd::Pid;

use super::procfs::{self, Stat};

/// How often a process is looked at, where the kernel cannot report its end.
pub(super) const POLL: Duration = Duration::from_millis(10);

/// A process whose end can be waited for.
#[derive(Debug)]
pub(crate) struct Watched {
    pid: pid_t,
    /// `None` before Linux 5.3, or if it was gone already.
    descriptor: Option<OwnedFd>,
}

impl Watched {
    pub fn new(pid: pid_t) -> Self {
        // SAFETY: the call touches no memory, and a descriptor that it returns is new.
        let descriptor = unsafe {
            let number = libc::syscall(libc::SYS_pidfd_open, pid, 0) as RawFd;
            (number >= 0).then(|| OwnedFd::from_raw_fd(number))
        };
        Self { pid, descriptor }
    }

    pub fn pid(&self) -> pid_t {
        self.pid
    }

    /// What becomes readable at its end.
    fn descriptor(&self) -> Option<RawFd> {
        self.descriptor.as_ref().map(AsRawFd::as_raw_fd)
    }

    /// Returns `false` at once where the kernel cannot report the end.
    pub fn sleep_until_ended(&self) -> bool {
        self.descriptor().is_some_and(|descriptor| poll([descriptor], None) == Ok(true))
    }

    pub fn ends_within(&self, span: Duration) -> bool {
        if let Some(Ok(ended)) = self.descriptor().map(|descriptor| poll([descriptor], Some(span))) {
            return ended;
        }
        let start = Instant::now();
        // An orphan stays a zombie for good where the first process reaps nobody, as in many containers.
        while kill(Pid::from_raw(self.pid), None) != Err(Errno::ESRCH)
            && !self.stat().is_some_and(|stat| stat.is_zombie())
        {
            if start.elapsed() >= span {
                return false;
            }
            std::thread::sleep(POLL);
        }
        true
    }

    /// Sleeps until it has ended, and says so; or for less, at most until `input` is readable.
    pub fn ends_before_input(&self, input: RawFd) -> bool {
        let longest = self.descriptor.is_none().then_some(POLL);
        let _ = poll([input, self.descriptor().unwrap_or(-1)], longest);
        self.ends_within(Duration::ZERO)
    }

    fn stat(&self) -> Option<Stat> {
        Stat::read(self.pid).filter(|_| procfs::is_ours())
    }

    /// How it ended. Once its parent has reaped it, only Linux 6.15 and later remember.
    pub fn status(&self) -> Option<ExitStatus> {
        self.stat().and_then(|stat| stat.status()).or_else(|| {
            /// `struct pidfd_info`, as it was first.
            #[repr(C)]
            struct Info {
                mask: u64,
                _ids: [u32; 13],
                exit_code: i32,
            }
            const PIDFD_GET_INFO: u32 = 0xc040_ff0b;
            const PIDFD_INFO_EXIT: u64 = 1 << 3;
            let mut info = Info { mask: PIDFD_INFO_EXIT, _ids: [0; 13], exit_code: 0 };
            // SAFETY: the request says how large `info` is, and the call writes only to that.
            let answered = unsafe { libc::ioctl(self.descriptor()?, PIDFD_GET_INFO as _, &mut info) } == 0;
            (answered && info.mask & PIDFD_INFO_EXIT != 0).then(|| ExitStatus::from_raw(info.exit_code))
        })
    }
}

/// Whether one of `descriptors` becomes readable, or hangs up, in time. Negative numbers are passed over.
pub(super) fn poll<const N: usize>(descriptors: [RawFd; N], longest: Option<Duration>) -> nix::Result<bool> {
    let mut entries = descriptors.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 });
    let mut longest = longest.map(|span| *TimeSpec::from(span).as_ref());
    let longest = longest.as_mut().map_or(std::ptr::null_mut(), std::ptr::from_mut);
    // The C library's wrapper touches the thread's state, which the keeper shares with its parent.
    // SAFETY: the call writes only to `entries` and `longest`.
    let ready = unsafe { libc::syscall(libc::SYS_ppoll, entries.as_mut_ptr(), N, longest, null::<()>(), 0) };
    Errno::result(ready).map(|ready| ready > 0)
}
