//! The sentinel: a fork that stands where the command stands, and says which signals have reached it.
//!
//! A signal does not say whether it was sent to one process or to many. One that the sentinel got too was sent to the
//! process group or the cgroup, so the command has it already. The sentinel has a name and a command line of its own,
//! so that a signal to everything that looks like its parent is not taken for one of those.
//!
//! For the same reason it outlives a keeper that is killed with its parent, and then keeps the lock itself.

use std::ffi::{CStr, c_int, c_void};
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::signal::SigSet;
use nix::sys::socket::{MsgFlags, send};
use nix::unistd::Pid;

use super::helper::{Helper, Stack, close_all_but, retitle};
use super::lifeline::Lifeline;
use super::process::poll;
use super::signals::{Mask, take};
use super::vigil::Charge;

const NAME: &CStr = c"gme-sentinel";
/// It settles in only after this long, since many commands have ended by then.
const GRACE: Duration = Duration::from_millis(2);
/// One that takes longer to answer was stopped.
const ANSWER: Duration = Duration::from_secs(2);

pub(super) struct Sentinel {
    pub process: Helper,
    socket: UnixStream,
}

struct Post<'a> {
    charge: &'a Charge<'a>,
    socket: UnixStream,
    proof: Option<File>,
    announcement: Option<RawFd>,
}

impl Sentinel {
    /// Call it with every signal blocked. A command can do without one, should there be no process to spare.
    pub fn start(charge: &Charge, proof: Option<File>, announcement: Option<RawFd>) -> Option<Self> {
        let (ours, theirs) = UnixStream::pair().ok()?;
        let (mut post, mut stack) = (Post { charge, socket: theirs, proof, announcement }, Stack::new(0));
        // SAFETY: the child gets a copy of all memory, and this process has no other thread.
        let pid = unsafe { libc::clone(stand, stack.top(), libc::SIGCHLD, (&raw mut post).cast()) };
        (pid > 0).then(|| Self { process: Helper(Pid::from_raw(pid)), socket: ours })
    }

    /// The signals that it got since it was last asked. `None` if it does not answer; it may yet answer later.
    pub fn ask(&mut self) -> Option<Mask> {
        send(self.socket.as_raw_fd(), b"?", MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT).ok()?;
        let (mut heard, mut longest, mut answer) = (None, ANSWER, [0; size_of::<u64>()]);
        while poll([self.socket.as_raw_fd()], Some(longest)) == Ok(true) {
            self.socket.read_exact(&mut answer).ok()?;
            // Only the last answer is to this question.
            (heard, longest) = (Some(Mask(u64::from_ne_bytes(answer))), Duration::ZERO);
        }
        heard
    }
}

extern "C" fn stand(post: *mut c_void) -> c_int {
    // SAFETY: `Sentinel::start` passes a `Post`, and this is our own copy of it.
    let Post { charge, socket, proof, announcement } = unsafe { &mut *post.cast::<Post>() };
    let _ = poll([socket.as_raw_fd()], Some(GRACE));
    let proof = proof.as_ref().map(AsRawFd::as_raw_fd);
    // SAFETY: this process has one thread and its own memory, and never returns to its parent's code.
    unsafe {
        close_all_but(&mut [
            Some(socket.as_raw_fd()),
            proof,
            *announcement,
            charge.lifeline.map(Lifeline::end),
        ]);
        retitle(NAME);
    }
    while socket.read_exact(&mut [0]).is_ok() {
        let signals = std::iter::from_fn(|| take(&SigSet::all(), Duration::ZERO));
        let heard: Mask = signals.map(|info| info.si_signo).collect();
        let _ = socket.write_all(&heard.0.to_ne_bytes());
    }
    charge.keep_vigil();
    libc::EXIT_SUCCESS
}
