//! `vfork` and `exec`. Neither `posix_spawn` nor `std` can run code in between without copying the address space.

use std::ffi::{CString, c_char, c_int, c_void};
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nix::errno::Errno;

use super::helper::Stack;
use super::procfs::Status;
use super::signals::{Mask, Signals};
use super::vigil::Charge;

/// What to start.
pub(crate) struct Program {
    /// The first is looked up in `PATH`.
    pub arguments: Vec<CString>,
    pub environment: Vec<CString>,
}

struct Launch<'a> {
    charge: &'a Charge<'a>,
    signals: &'a Signals,
    arguments: Vec<*const c_char>,
    environment: Vec<*const c_char>,
    /// The parent's, and the signals that the child found pending there. Where it cannot tell, that may be any.
    status: Option<Status>,
    early: AtomicU64,
}

/// A command that has been started.
pub(super) struct Started {
    pub pid: libc::pid_t,
    /// The signals that had come for this process before the command could handle any. This process may run again
    /// much later, so only the child can tell those from the ones that the command has had too.
    pub early: Mask,
}

/// Starts `program`, with every signal blocked. The kernel enters the child in the family as it makes it, so that the
/// helpers find it there wherever this process is killed. If `exec` fails, the family says why.
pub(super) fn spawn(program: &Program, signals: &Signals, charge: &Charge) -> io::Result<Started> {
    if program.arguments.is_empty() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "the command is empty"));
    }
    let pointers =
        |strings: &[CString]| strings.iter().map(|it| it.as_ptr()).chain([std::ptr::null()]).collect();
    let (arguments, environment) = (pointers(&program.arguments), pointers(&program.environment));
    let (status, early) = (Status::of_this_process(), u64::MAX.into());
    let launch = Launch { charge, signals, arguments, environment, status, early };
    // For a script without `#!`, `execvpe` copies the arguments to the stack.
    let mut stack = Stack::new(size_of_val(&*launch.arguments));
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::CLONE_PARENT_SETTID | libc::SIGCHLD;
    let (argument, pid) = ((&raw const launch).cast_mut().cast(), charge.family.command());
    // SAFETY: this thread sleeps until the child has called `exec` or ended, so `launch` and `stack` outlast its use
    // of them. The child neither allocates nor unwinds, and no handler runs in it.
    let child = Errno::result(unsafe { libc::clone(start, stack.top(), flags, argument, pid.as_ptr()) })?;
    // An emulator may have written it only later, or not at all.
    pid.store(child, Relaxed);
    Ok(Started { pid: child, early: Mask(Mask::pending().0 & launch.early.into_inner()) })
}

extern "C" fn start(launch: *mut c_void) -> c_int {
    // SAFETY: `spawn` passes a `Launch`, and sleeps.
    let Launch { charge, signals, arguments, environment, status, early } =
        unsafe { &*launch.cast::<Launch>() };
    let (family, own_pid) = (charge.family, std::process::id() as libc::pid_t);
    family.inner_pid.store(own_pid, Relaxed);
    let _ = family.command().compare_exchange(0, own_pid, Relaxed, Relaxed);
    // Before it runs anything, so that a nested run can find it there.
    charge.name(family.command().load(Relaxed));
    charge.lifeline.inspect(|lifeline| lifeline.tie());
    status.as_ref().and_then(Status::pending_signals).inspect(|&pending| early.store(pending, Relaxed));
    signals.restore_in_child();
    // SAFETY: both lists point to live strings and end with a null, and there is a first argument.
    unsafe { libc::execvpe(arguments[0], arguments.as_ptr(), environment.as_ptr()) };
    family.errno.store(Errno::last_raw(), Relaxed);
    libc::EXIT_FAILURE
}
