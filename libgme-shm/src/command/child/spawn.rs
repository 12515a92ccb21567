//! `vfork` and `exec`. Neither `posix_spawn` nor `std` can run code in between without copying the address space.

use std::ffi::{CString, c_char, c_int, c_void};
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;

use super::{Signals, Stack, reap};
use crate::sys::presence::{Probe, byte_lock};
use crate::sys::word::Word;

/// Above the numbers that scripts redirect, and within the kernel's first table of descriptors.
const WITNESS_DESCRIPTOR: RawFd = 40;

/// What to start.
pub(crate) struct Program<'a> {
    /// The first is looked up in `PATH`.
    pub arguments: Vec<CString>,
    pub environment: Vec<CString>,
    pub witness: Option<Witness>,
    /// Gets the child's pid before it runs anything, so that a nested run can find it there.
    pub announce: &'a Word,
}

/// A POSIX record lock that the child takes on a client's byte. It lasts through `exec` and ends with the process,
/// and the child's own children do not inherit it.
pub(crate) struct Witness {
    /// Read-only, since the command may drop privileges.
    file: File,
    /// Closing any descriptor of the file drops the lock, so this one cannot be left to `exec`.
    probe: RawFd,
    byte: u64,
}

impl Witness {
    /// `None` if the file has lost its name.
    pub fn new(probe: &Probe, byte: u64) -> io::Result<Option<Self>> {
        match probe.reopen_read_only() {
            Ok(file) => Ok(Some(Self { file, probe: probe.descriptor()?.0, byte })),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// # Safety
    ///
    /// It closes descriptors that it does not own, so only a child that is about to `exec` may call it.
    unsafe fn take(&self) -> nix::Result<()> {
        let file = self.file.as_raw_fd();
        // SAFETY: the child has its own table of descriptors, and the last call only reads the lock.
        unsafe {
            libc::close(self.probe);
            // Unlike the original, a copy stays open through `exec`.
            let kept = Errno::result(libc::fcntl(file, libc::F_DUPFD, WITNESS_DESCRIPTOR))
                .or_else(|_| Errno::result(libc::fcntl(file, libc::F_DUPFD, self.probe)))?;
            libc::close(file);
            Errno::result(libc::fcntl(kept, libc::F_SETLK, &byte_lock(libc::F_RDLCK, self.byte))).map(drop)
        }
    }
}

struct Launch<'a> {
    program: &'a Program<'a>,
    signals: &'a Signals,
    arguments: Vec<*const c_char>,
    environment: Vec<*const c_char>,
    errno: AtomicI32,
}

/// Starts `program`, with every signal blocked. The kernel writes `pid` as it makes the child, so that the keeper
/// finds it there wherever this process is killed.
pub(super) fn spawn(program: &Program, signals: &Signals, pid: &AtomicI32) -> io::Result<libc::pid_t> {
    if program.arguments.is_empty() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "the command is empty"));
    }
    let pointers =
        |strings: &[CString]| strings.iter().map(|it| it.as_ptr()).chain([std::ptr::null()]).collect();
    let launch = Launch {
        program,
        signals,
        arguments: pointers(&program.arguments),
        environment: pointers(&program.environment),
        errno: AtomicI32::new(0),
    };
    // For a script without `#!`, `execvpe` copies the arguments to the stack.
    let mut stack = Stack::new(size_of_val(&*launch.arguments));
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::CLONE_PARENT_SETTID | libc::SIGCHLD;
    let argument = (&raw const launch).cast_mut().cast();
    // SAFETY: this thread sleeps until the child has called `exec` or ended, so `launch` and `stack` outlast its use
    // of them. The child neither allocates nor unwinds, and no handler runs in it.
    let child = Errno::result(unsafe { libc::clone(start, stack.top(), flags, argument, pid.as_ptr()) })?;
    match launch.errno.load(Relaxed) {
        0 => Ok(child),
        errno => reap(child, 0).and(Err(io::Error::from_raw_os_error(errno))),
    }
}

extern "C" fn start(launch: *mut c_void) -> c_int {
    // SAFETY: `spawn` passes a `Launch`, and sleeps.
    let Launch { program, signals, arguments, environment, errno } = unsafe { &*launch.cast::<Launch>() };
    program.announce.store(std::process::id().into());
    // SAFETY: this is the child.
    let failure = program.witness.as_ref().and_then(|witness| unsafe { witness.take() }.err());
    let failure = failure.unwrap_or_else(|| {
        signals.restore_in_child();
        // SAFETY: both lists point to live strings and end with a null, and there is a first argument.
        unsafe { libc::execvpe(arguments[0], arguments.as_ptr(), environment.as_ptr()) };
        Errno::last()
    });
    errno.store(failure as i32, Relaxed);
    libc::EXIT_FAILURE
}
