//! The keeper: a process that keeps this address space, and so the lock, if this process is killed before its child.
//!
//! While this process lives the keeper only sleeps. It shares the table of descriptors, so it keeps nothing open by
//! itself. It also shares `errno` and the heap: until then it makes only calls that are not expected to fail, and it
//! never allocates, since this process may have died inside the allocator.

use std::ffi::{CStr, c_int, c_void};
use std::io::{self, Write};
use std::marker::PhantomData;
use std::ptr::{NonNull, null};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, getpid, getppid, read, setpgid};

use super::{Stack, reap};

/// Not this program's name, so that killing all of that name spares it.
const NAME: &CStr = c"gme-keeper";
/// How often it looks, where the kernel cannot wake it.
const POLL: Duration = Duration::from_millis(10);
/// Without `close_range`, descriptors are closed one by one, up to this number at most.
const MOST_DESCRIPTORS: u64 = 1 << 16;

struct Charge {
    parent: Pid,
    child: NonNull<AtomicI32>,
}

/// A running keeper, ended on drop.
pub(super) struct Keeper<'a> {
    pid: Pid,
    _memory: (Stack, Vec<Charge>),
    _child: PhantomData<&'a AtomicI32>,
}

impl<'a> Keeper<'a> {
    /// Call it with every signal blocked. `child` is to get the child's pid. `None` under an emulator that cannot
    /// share memory between processes.
    pub fn start(child: &'a AtomicI32) -> io::Result<Option<Self>> {
        let (mut stack, mut charge) = (Stack::new(0), vec![Charge { parent: getpid(), child: child.into() }]);
        // With no signal for its end, it is hidden from a `wait` for any child.
        let flags = libc::CLONE_VM | libc::CLONE_FILES | libc::CLONE_FS;
        // SAFETY: what the keeper uses is freed only after `drop` has reaped it, and never if this process dies.
        match Errno::result(unsafe { libc::clone(keep, stack.top(), flags, charge.as_mut_ptr().cast()) }) {
            Ok(pid) => {
                let pid = Pid::from_raw(pid);
                // The child may leave this process's group, and so survive a signal to all of it.
                let _ = setpgid(pid, pid);
                Ok(Some(Self { pid, _memory: (stack, charge), _child: PhantomData }))
            }
            Err(Errno::EINVAL | Errno::ENOSYS) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }
}

impl Drop for Keeper<'_> {
    fn drop(&mut self) {
        let _ = kill(self.pid, Signal::SIGKILL);
        let _ = reap(self.pid.as_raw(), 0);
    }
}

extern "C" fn keep(charge: *mut c_void) -> c_int {
    // SAFETY: see `Keeper::start`.
    let Charge { parent, child } = unsafe { charge.cast::<Charge>().read() };
    let _ = prctl::set_name(NAME);
    outlive(parent);
    // SAFETY: see `Keeper::start`.
    let child = unsafe { child.as_ref() }.load(Relaxed);
    if child != 0 {
        close_descriptors();
        await_end(Pid::from_raw(child));
    }
    libc::EXIT_SUCCESS
}

fn outlive(parent: Pid) {
    let signalled = prctl::set_pdeathsig(Signal::SIGHUP).is_ok();
    while getppid() == parent {
        if signalled {
            let set = 1_u64 << (libc::SIGHUP - 1);
            // The C library's wrapper would touch the parent's thread state.
            // SAFETY: the kernel only reads `set`.
            unsafe {
                libc::syscall(libc::SYS_rt_sigtimedwait, &set, null::<()>(), null::<()>(), size_of::<u64>())
            };
        } else {
            std::thread::sleep(POLL);
        }
    }
}

/// Otherwise a pipe that the command has closed would stay open.
fn close_descriptors() {
    // SAFETY: the process that owned them is dead.
    if unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0) } != 0 {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(MOST_DESCRIPTORS, |(soft, _)| soft);
        for descriptor in 0..limit.min(MOST_DESCRIPTORS) {
            // SAFETY: as above.
            unsafe { libc::close(descriptor as c_int) };
        }
    }
}

/// The pid was the child's until the parent died, a moment ago. Were it reused since, the lock would last too long,
/// never too short.
fn await_end(child: Pid) {
    // SAFETY: the call touches no memory.
    let fd = unsafe { libc::syscall(libc::SYS_pidfd_open, child.as_raw(), 0) } as c_int;
    let mut ended = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
    // SAFETY: the call writes only to `ended`.
    if fd >= 0 && unsafe { libc::poll(&mut ended, 1, -1) } == 1 {
        return;
    }
    while kill(child, None) != Err(Errno::ESRCH) && is_zombie(child) != Some(true) {
        std::thread::sleep(POLL);
    }
}

/// An orphan stays a zombie for good where the first process reaps nobody, as in many containers.
fn is_zombie(process: Pid) -> Option<bool> {
    let (mut path, mut stat) = ([0; 32], [0; 512]);
    write!(&mut path[..], "/proc/{process}/stat").ok()?;
    let file = open(CStr::from_bytes_until_nul(&path).ok()?, OFlag::O_RDONLY, Mode::empty()).ok()?;
    let length = read(file, &mut stat).ok()?;
    let mut fields = stat[..length].rsplit(|&byte| byte == b')').next()?.split(|&byte| byte == b' ').skip(1);
    // A process whose first thread has ended looks the same, but for its count of threads.
    Some(fields.next()? == b"Z" && fields.nth(16)? == b"1")
}
