//! What the processes that run this program's code beside it have in common.

use std::ffi::{CStr, c_int, c_void};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, setpgid};

use super::procfs::Stat;

/// Without `close_range`, descriptors are closed one by one, up to this number at most.
const MOST_DESCRIPTORS: u64 = 1 << 16;

/// A child that is killed and reaped on drop.
#[derive(Debug)]
pub(super) struct Helper(pub Pid);

impl Helper {
    pub fn kill(&self) {
        let _ = kill(self.0, Signal::SIGKILL);
    }

    pub fn leave_group(&self) {
        let _ = setpgid(self.0, self.0);
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.kill();
        let _ = reap(self.0.as_raw(), libc::__WALL);
    }
}

/// Which child ended and how, if one has. `child` may be -1 for any.
pub(super) fn reap(child: libc::pid_t, flags: c_int) -> io::Result<Option<(libc::pid_t, ExitStatus)>> {
    let mut status = 0;
    loop {
        // SAFETY: the call writes only to `status`.
        match Errno::result(unsafe { libc::waitpid(child, &mut status, flags) }) {
            Err(Errno::EINTR) => {}
            result => return Ok(Some((result?, ExitStatus::from_raw(status))).filter(|it| it.0 != 0)),
        }
    }
}

/// The stack of a process that `clone` starts. Its pages cost nothing until they are used.
#[derive(Debug)]
pub(super) struct Stack(Vec<u128>);

impl Stack {
    /// Ample for a few frames, each with a page of `/proc`.
    const BASE: usize = 96 << 10;

    pub fn new(extra_bytes: usize) -> Self {
        Self(Vec::with_capacity((Self::BASE + extra_bytes).div_ceil(size_of::<u128>())))
    }

    pub fn top(&mut self) -> *mut c_void {
        self.0.spare_capacity_mut().as_mut_ptr_range().end.cast()
    }
}

/// Otherwise a pipe that the command has closed would stay open.
///
/// # Safety
///
/// Whatever owns a descriptor that is not in `kept` must never use it again.
pub(super) unsafe fn close_all_but(kept: &mut [Option<RawFd>]) {
    kept.sort_unstable();
    let mut first = 0;
    for end in kept.iter().flatten().map(|&descriptor| descriptor as u32).chain([u32::MAX]) {
        // SAFETY: the caller's promise.
        if first < end && unsafe { libc::syscall(libc::SYS_close_range, first, end - 1, 0) } != 0 {
            let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(MOST_DESCRIPTORS, |(soft, _)| soft);
            for descriptor in u64::from(first)..limit.min(MOST_DESCRIPTORS).min(end.into()) {
                // SAFETY: as above.
                unsafe { libc::close(descriptor as c_int) };
            }
        }
        first = end.saturating_add(1);
    }
}

/// Replaces this process's name and command line, so that a signal to all that look like its parent spares it.
///
/// # Safety
///
/// The address space must be this thread's alone, and nothing may still borrow the original arguments.
pub(super) unsafe fn retitle(title: &CStr) {
    let _ = nix::sys::prctl::set_name(title);
    if let Some(area) = Stat::read("self").and_then(|stat| stat.arguments()).filter(|area| !area.is_empty()) {
        let start = std::ptr::with_exposed_provenance_mut::<u8>(area.start);
        // SAFETY: the kernel says that the arguments lie there, on the first stack, which is writable.
        unsafe {
            start.write_bytes(0, area.len());
            start.copy_from(title.as_ptr().cast(), title.count_bytes().min(area.len() - 1));
        }
    }
}
