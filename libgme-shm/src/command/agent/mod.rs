//! Holding locks for another process, such as a shell: what `gmectl acquire` and `release` are made of.
//!
//! A hold lasts as long as an address space. So the process that took the locks leaves its own to an *agent*, which
//! sleeps until it is asked to release, or until the *owner* has ended. It is found at a socket in the abstract
//! namespace, named for the segment, the hold and the owner, which needs no file and ends with the agent.

mod owner;

use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr, sockopt};
use nix::unistd::geteuid;
use siphasher::sip::SipHasher13;

pub use owner::calling_shell;

use super::child::{Watched, succeed};
use crate::RawLock;

const RELEASED: u8 = b'y';
const FORBIDDEN: u8 = b'n';

/// The right to hold one lock, or members of one pool, for an owner.
#[derive(Debug)]
pub struct Agent {
    socket: OwnedFd,
    owner: Watched,
}

impl Agent {
    /// `name` is what the hold will be released by. It fails with `NotFound` if no live process has the pid `owner`,
    /// and with `AddrInUse` if that holds or awaits `name` already.
    pub fn new(segment: &str, name: &str, owner: u32) -> io::Result<Self> {
        let pid = i32::try_from(owner).ok().filter(|&pid| pid > 0);
        let watched = pid.map(Watched::new).filter(|it| !it.ends_within(Duration::ZERO));
        let (watched, socket) = (watched.ok_or(io::ErrorKind::NotFound)?, new_socket()?);
        socket::bind(socket.as_raw_fd(), &address(segment, name, owner)?)?;
        Ok(Self { socket, owner: watched })
    }

    /// Whether there is nobody left to take a lock for.
    pub fn has_lost_owner(&self) -> bool {
        self.owner.ends_within(Duration::ZERO)
    }

    /// Leaves `locks` to the agent and exits with 0, in a program with one thread. Returns only if that fails, having
    /// released them. An owner that ends without a release counts as a dead holder.
    pub fn take_over(self, mut locks: Vec<RawLock>) -> io::Error {
        let (pid, label) = (self.owner.pid() as u32, owner::command_line(self.owner.pid()));
        for lock in &locks {
            lock.disown_thread();
            let _ = lock.set_command(&label, Some(pid));
            lock.handle.place().seat().process.pid.store(pid.into());
        }
        let Self { socket, owner } = self;
        if let Err(errno) = socket::listen(&socket, Backlog::MAXCONN) {
            return errno.into();
        }
        succeed(c"gme-agent", move || {
            locks.iter().for_each(|lock| lock.handle.at().token.canary.pass_to_this_process());
            let caller = await_release(socket.into(), &owner);
            for lock in &mut locks {
                let _ = if caller.is_some() { lock.release() } else { lock.abandon() };
            }
            drop(locks);
            caller.map(|mut caller| caller.write_all(&[RELEASED]));
        })
    }

    /// Has the agent release what `owner` holds as `name`, and waits until it has. `false` if there is no such hold.
    pub fn release(segment: &str, name: &str, owner: u32) -> io::Result<bool> {
        let (socket, mut answer) = (new_socket()?, Vec::new());
        match socket::connect(socket.as_raw_fd(), &address(segment, name, owner)?) {
            Err(Errno::ECONNREFUSED) => return Ok(false),
            connected => connected?,
        }
        // An agent that ends for another cause resets the connection.
        let _ = UnixStream::from(socket).take(1).read_to_end(&mut answer);
        if answer == [FORBIDDEN] {
            Err(io::ErrorKind::PermissionDenied.into())
        } else {
            Ok(answer == [RELEASED])
        }
    }
}

/// Who asked, or `None` if the owner ended first. The name is free again when this returns.
fn await_release(listener: UnixListener, owner: &Watched) -> Option<UnixStream> {
    let _ = listener.set_nonblocking(true);
    loop {
        let has_ended = owner.ends_before_input(listener.as_raw_fd());
        while let Ok((mut caller, _)) = listener.accept() {
            let user = socket::getsockopt(&caller, sockopt::PeerCredentials).map(|it| it.uid());
            if user.is_ok_and(|user| user == 0 || user == geteuid().as_raw()) {
                return Some(caller);
            }
            let _ = caller.write_all(&[FORBIDDEN]);
        }
        if has_ended {
            return None;
        }
    }
}

fn new_socket() -> nix::Result<OwnedFd> {
    socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)
}

fn address(segment: &str, name: &str, owner: u32) -> io::Result<UnixAddr> {
    let namespace = std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino());
    let hash = SipHasher13::new().hash(format!("{segment}\0{name}\0{namespace}").as_bytes());
    Ok(UnixAddr::new_abstract(format!("gme-agent-{owner}-{hash:016x}").as_bytes())?)
}
