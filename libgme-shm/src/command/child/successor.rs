//! Ending this process while another goes on in its address space, and so with its locks.

use std::ffi::{CStr, c_int, c_void};
use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use nix::unistd::{Pid, getpid, getppid, setpgid};

use super::helper::{Stack, retitle};
use super::signals::with_all_blocked;

/// Enough for any call of this library.
const STACK: usize = 1 << 20;
/// How many descriptors are looked at where `/proc` does not list them.
const USUAL_DESCRIPTORS: RawFd = 1024;

struct Will<F> {
    title: &'static CStr,
    testator: Pid,
    work: Option<F>,
}

/// Exits with 0, and has `work` run in a new process, which has every signal blocked, a process group of its own, and
/// nothing open that this one inherited. Returns only if there can be no such process. For a program with one thread.
pub(crate) fn succeed<F: FnOnce()>(title: &'static CStr, work: F) -> io::Error {
    let (mut will, mut stack) = (Will { title, testator: getpid(), work: Some(work) }, Stack::new(STACK));
    with_all_blocked(|| {
        let flags = libc::CLONE_VM | libc::SIGCHLD;
        // SAFETY: from here this process only exits, so its stack, its heap and its thread's state are the heir's.
        unsafe {
            let heir = libc::clone(inherit::<F>, stack.top(), flags, (&raw mut will).cast());
            if heir > 0 {
                let _ = setpgid(Pid::from_raw(heir), Pid::from_raw(heir));
                libc::_exit(libc::EXIT_SUCCESS);
            }
        }
        io::Error::last_os_error()
    })
}

extern "C" fn inherit<F: FnOnce()>(will: *mut c_void) -> c_int {
    // SAFETY: `succeed` passes a `Will`, and never touches it again.
    let Will { title, testator, work } = unsafe { &mut *will.cast::<Will<F>>() };
    while getppid() == *testator {
        std::thread::sleep(Duration::from_micros(200));
    }
    // SAFETY: the only other thread has gone, and `work` has its own copy of any argument.
    unsafe { retitle(title) };
    close_inherited();
    // Or its file system could not be unmounted.
    let _ = std::env::set_current_dir("/");
    work.take().into_iter().for_each(|work| work());
    libc::EXIT_SUCCESS
}

/// Whoever reads this process's output, as `$(...)` does, waits until no copy of it is open.
fn close_inherited() {
    let number = |entry: std::fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let listed =
        std::fs::read_dir("/proc/self/fd").map(|entries| entries.flatten().filter_map(number).collect());
    for descriptor in listed.unwrap_or_else(|_| Vec::from_iter(0..USUAL_DESCRIPTORS)) {
        // SAFETY: this program opens all of its own with the flag, and those that came through `exec` have no owner.
        unsafe {
            if libc::fcntl(descriptor, libc::F_GETFD) == 0 {
                libc::close(descriptor);
            }
        }
    }
}
