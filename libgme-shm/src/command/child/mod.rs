//! Running a child so that this process's proof of life lasts until the child has ended, and no longer.
//!
//! An inherited descriptor would not do: it passes to background processes, and a command may close it. Instead:
//!
//! | Killed | What keeps the client's byte locked |
//! |---|---|
//! | nobody | this process's [token](crate::sys::presence::Token) |
//! | this process | the same token, since the [keeper] shares the address space |
//! | the keeper too | the child's own [`Witness`], unless the child closes it |
//!
//! The keeper starts before the child, and the witness is in place before `exec`, so there is no gap.

mod keeper;
mod signals;
mod spawn;

use std::ffi::{c_int, c_void};
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::AtomicI32;

use nix::errno::Errno;

use keeper::Keeper;
pub use signals::{Interruption, Signals};
pub(crate) use spawn::{Program, Witness};

/// Runs `program` to its end, passing signals on. Also returns the last of them that asked for an end.
pub(crate) fn run(program: &Program, signals: &Signals) -> io::Result<(ExitStatus, Option<Interruption>)> {
    let pid = AtomicI32::new(0);
    let (_keeper, child) = signals::with_all_blocked(|| {
        io::Result::Ok((Keeper::start(&pid)?, spawn::spawn(program, signals, &pid)?))
    })?;
    let mut interruption = None;
    loop {
        match signals.relay_next(child) {
            Some(relayed) if signals.ends_us(relayed.signal) => interruption = Some(relayed),
            Some(_) => {}
            None => {
                if let Some(status) = reap(child, libc::WNOHANG)? {
                    return Ok((status, interruption));
                }
            }
        }
    }
}

/// How a child ended, if it has.
fn reap(child: libc::pid_t, flags: c_int) -> io::Result<Option<ExitStatus>> {
    let mut status = 0;
    loop {
        // SAFETY: the call writes only to `status`.
        match Errno::result(unsafe { libc::waitpid(child, &mut status, flags | libc::__WALL) }) {
            Err(Errno::EINTR) => {}
            result => return Ok((result? != 0).then(|| ExitStatus::from_raw(status))),
        }
    }
}

/// The stack of a process that shares our memory. Its pages cost nothing until they are used.
struct Stack(Vec<u128>);

impl Stack {
    /// Ample for a few frames and a path.
    const BASE: usize = 32 << 10;

    fn new(extra_bytes: usize) -> Self {
        Self(Vec::with_capacity((Self::BASE + extra_bytes).div_ceil(size_of::<u128>())))
    }

    fn top(&mut self) -> *mut c_void {
        self.0.spare_capacity_mut().as_mut_ptr_range().end.cast()
    }
}
