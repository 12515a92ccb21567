//! The keeper: a process that keeps this address space, and so the lock, if this process is killed before its child.
//!
//! While this process lives the keeper only sleeps. It shares the table of descriptors, so it keeps nothing open by
//! itself. It also shares `errno` and the heap: until then it makes only calls that are not expected to fail, and it
//! never allocates, since this process may have died inside the allocator.

use std::ffi::{CStr, c_int, c_void};
use std::io;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid, getppid};

use super::helper::{Helper, Stack, close_all_but, reap};
use super::lifeline::Lifeline;
use super::process::{POLL, Watched};
use super::signals::set_ignored;
use super::vigil::Charge;

/// Not this program's name, so that killing all of that name spares it.
const NAME: &CStr = c"gme-keeper";

#[derive(Debug)]
struct Orders {
    parent: Watched,
    /// The [`Charge`], while a command runs.
    charge: AtomicPtr<c_void>,
}

/// A running keeper, ended on drop.
#[derive(Debug)]
pub(super) struct Keeper {
    /// First, so that it has ended before its memory is freed.
    process: Helper,
    orders: Arc<Orders>,
    _stack: Stack,
}

impl Keeper {
    /// Call it with every signal blocked. `None` under an emulator that cannot share memory between processes.
    pub fn start() -> io::Result<Option<Self>> {
        let orders =
            Arc::new(Orders { parent: Watched::new(getpid().as_raw()), charge: AtomicPtr::default() });
        let mut stack = Stack::new(0);
        // With no signal for its end, it is hidden from a `wait` for any child.
        let flags = libc::CLONE_VM | libc::CLONE_FILES | libc::CLONE_FS;
        let argument = Arc::as_ptr(&orders).cast_mut().cast();
        // SAFETY: what the keeper uses is freed only after it was reaped, and never if this process dies.
        match Errno::result(unsafe { libc::clone(keep, stack.top(), flags, argument) }) {
            Ok(pid) => {
                let process = Helper(Pid::from_raw(pid));
                // The command may leave this process's group, and so survive a signal to all of it.
                process.leave_group();
                Ok(Some(Self { process, orders, _stack: stack }))
            }
            Err(Errno::EINVAL | Errno::ENOSYS) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Has the keeper, if there is one, take over `charge` should this process die during `work`.
    pub fn entrust<T>(keeper: Option<&Self>, charge: &Charge, work: impl FnOnce() -> T) -> T {
        let set = |charge| keeper.inspect(|keeper| keeper.orders.charge.store(charge, Release));
        set(std::ptr::from_ref(charge).cast_mut().cast());
        let result = work();
        set(null_mut());
        result
    }

    pub fn kill(&self) {
        self.process.kill();
    }
}

extern "C" fn keep(orders: *mut c_void) -> c_int {
    // SAFETY: see `Keeper::start`.
    let Orders { parent, charge } = unsafe { &*orders.cast::<Orders>() };
    let _ = prctl::set_name(NAME);
    // After `unshare --pid` the first child inherits every orphan of the new namespace.
    let is_first = getpid().as_raw() == 1;
    if is_first {
        set_ignored(libc::SIGCHLD, true);
    }
    outlive(parent);
    // SAFETY: the parent died inside `entrust`, so its frames stay as they were.
    if let Some(charge) = unsafe { charge.load(Acquire).cast::<Charge>().as_ref() } {
        // SAFETY: the process that owned the descriptors is dead.
        unsafe { close_all_but(&mut [charge.lifeline.map(Lifeline::end)]) };
        charge.keep_vigil();
    }
    if is_first {
        // The kernel would end the namespace's processes too, but only after it had let the lock go.
        let _ = kill(Pid::from_raw(-1), Signal::SIGKILL);
        let _ = reap(-1, 0);
    }
    libc::EXIT_SUCCESS
}

fn outlive(parent: &Watched) {
    if parent.sleep_until_ended() {
        return;
    }
    // Nobody else sends this signal, which matters where the parent is in another namespace and has no pid here.
    let signalled = prctl::set_pdeathsig(Signal::SIGSTKFLT).is_ok();
    while [parent.pid(), 0].contains(&getppid().as_raw()) {
        if signalled {
            let set = 1_u64 << (libc::SIGSTKFLT - 1);
            // The C library's wrapper would touch the parent's thread state.
            // SAFETY: the kernel only reads `set`.
            let signal = unsafe {
                libc::syscall(libc::SYS_rt_sigtimedwait, &set, null::<()>(), null::<()>(), size_of::<u64>())
            };
            if signal > 0 && getppid().as_raw() == 0 {
                return;
            }
        } else {
            std::thread::sleep(POLL);
        }
    }
}
