//! For a program that stands in for flock(1): ending its wait in the kernel, and starting its command.

use std::ffi::OsStr;
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::{SigEvent, SigSet, SigevNotify, SigmaskHow, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;

/// The first signal may come just before the call that it is to end.
const REPEAT: Duration = Duration::from_millis(2);

/// Ends the blocking system calls of the thread that set it, from a time on and until it is dropped.
#[derive(Debug)]
pub struct Alarm {
    _timer: Timer,
    mask: SigSet,
}

impl Alarm {
    /// The program must have a handler for `signal`. Calls that it interrupts are no longer restarted.
    pub fn set(signal: Signal, after: Duration) -> nix::Result<Self> {
        // SAFETY: zeros are a valid `sigaction`. The first call fills it, and the second installs the same handler.
        Errno::result(unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal as i32, std::ptr::null(), &mut action);
            action.sa_flags &= !libc::SA_RESTART;
            libc::sigaction(signal as i32, &action, std::ptr::null_mut())
        })?;
        // The kernel prefers the main thread, and a repeat makes up for a signal that goes elsewhere.
        let event = SigEvent::new(SigevNotify::SigevSignal { signal, si_value: 0 });
        let mut timer = Timer::new(ClockId::CLOCK_MONOTONIC, event)?;
        let first = after.max(Duration::from_nanos(1));
        timer.set(Expiration::IntervalDelayed(first.into(), REPEAT.into()), TimerSetTimeFlags::empty())?;
        Ok(Self { _timer: timer, mask: SigSet::from(signal).thread_swap_mask(SigmaskHow::SIG_UNBLOCK)? })
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let _ = self.mask.thread_set_mask();
    }
}

/// A command that starts as by `execvp`, with the descriptors and signals that this process was given, but without the
/// descriptor `closed`. SIGCHLD gets its default action here, since the command's status would otherwise be lost.
pub fn command(program: &OsStr, closed: Option<RawFd>) -> Command {
    let mut command = Command::new(program);
    let prepare = move || {
        crate::command::restore_sigpipe();
        if let Some(fd) = closed {
            // SAFETY: the child uses the number no more, and an exec would keep it open.
            unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
        }
        Ok(())
    };
    // SAFETY: the default action runs no code, and `prepare` makes only calls that are safe after a fork.
    unsafe {
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        command.pre_exec(prepare);
    }
    command
}
