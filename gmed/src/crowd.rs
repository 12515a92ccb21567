//! Which clients to ask about, when there are too many to ask about all.
//!
//! The file's events do not say which client ended, and each probe walks the kernel's list of them all. So among many,
//! the daemon keeps a pidfd for each, and probes the one whose process ends. A pidfd only points: nobody is removed
//! but on a probe's word. Those that have none are probed after every change. One that ends by `exec` is found by its
//! lock's waiters, or when its turn comes among the few that each sweep probes.

use std::io;
use std::os::fd::OwnedFd;

use anyhow::{Context, Result};
use gme_shm::admin::Warden;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rustix::process::{Pid, PidfdFlags, pidfd_open};

use crate::watch::Events;

/// So many clients can all be probed after every change.
const FEW: usize = 64;
/// How many clients that have a pidfd each sweep probes all the same.
const IN_TURN: usize = 4;
/// Kept for everything else that the daemon opens.
const SPARE_DESCRIPTORS: usize = 128;

pub(crate) struct Crowd {
    epoll: Epoll,
    events: Events,
    most_pidfds: usize,
    /// By id, in ascending order. Empty while they are few.
    clients: Vec<Member>,
    /// The client whose turn came last.
    turn: u64,
    /// Whether the file has had an event since the last count, and since the last sweep.
    uncounted: bool,
    unswept: bool,
}

struct Member {
    client: u64,
    pid: Option<u32>,
    pidfd: Option<OwnedFd>,
}

impl Crowd {
    pub fn new() -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).context("cannot use epoll")?;
        let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or_default();
        let limit = setrlimit(Resource::RLIMIT_NOFILE, hard, hard).map_or(soft, |()| hard);
        let (events, most_pidfds) =
            (Events::of(&epoll.0)?, (limit as usize).saturating_sub(SPARE_DESCRIPTORS));
        Ok(Self { epoll, events, most_pidfds, clients: Vec::new(), turn: 0, uncounted: true, unswept: true })
    }

    /// For a new segment, in which ids start again.
    pub fn forget(&mut self) {
        self.clients.clear();
        self.disturb();
    }

    /// Notes that a client may have come or gone.
    pub fn disturb(&mut self) {
        (self.uncounted, self.unswept) = (true, true);
    }

    pub fn is_large(&self) -> bool {
        !self.clients.is_empty()
    }

    /// Removes those who ended and have no pidfd to tell of it, or at least those of them who hold up others.
    pub fn patrol(&mut self, warden: &Warden) {
        self.count(warden);
        let unwatched = self.unwatched();
        if !self.is_large() || unwatched.len() > FEW {
            warden.patrol();
        } else if !unwatched.is_empty() {
            warden.sweep_among(&unwatched);
        }
    }

    /// Returns how many seats and slots it reclaimed.
    pub fn sweep(&mut self, warden: &Warden) -> usize {
        self.count(warden);
        if !self.is_large() {
            return warden.sweep();
        }
        let mut suspects = self.unwatched();
        if std::mem::take(&mut self.unswept) {
            let next = self.clients.partition_point(|member| member.client <= self.turn);
            suspects.extend(self.clients.iter().cycle().skip(next).take(IN_TURN).map(|member| member.client));
            self.turn = suspects.last().copied().unwrap_or(0);
            suspects.sort_unstable();
        }
        if suspects.is_empty() { 0 } else { warden.sweep_among(&suspects) }
    }

    /// Waits until some processes have ended, and returns their clients in ascending order. A client may outlast the
    /// process that it named; it then has no pidfd.
    pub async fn ended(&mut self) -> Result<Vec<u64>> {
        let mut ready = [EpollEvent::empty(); 256];
        let look = || match self.epoll.wait(&mut ready, EpollTimeout::ZERO)? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            count => Ok(count),
        };
        let count = self.events.next(look).await.context("cannot wait for clients to end")?;
        let mut ended: Vec<_> = ready[..count].iter().map(EpollEvent::data).collect();
        ended.sort_unstable();
        for client in &ended {
            if let Ok(index) = self.clients.binary_search_by_key(client, |member| member.client) {
                self.clients[index].pidfd = None;
            }
        }
        self.uncounted = true;
        Ok(ended)
    }

    fn unwatched(&self) -> Vec<u64> {
        self.clients.iter().filter(|member| member.pidfd.is_none()).map(|member| member.client).collect()
    }

    /// Brings the list up to date with the seats.
    fn count(&mut self, warden: &Warden) {
        if !std::mem::take(&mut self.uncounted) {
            return;
        }
        let mut seated: Vec<_> = warden.handles().collect();
        seated.sort();
        seated.dedup_by_key(|&mut (client, _)| client);
        if seated.len() <= FEW {
            return self.clients.clear();
        }
        let mut known = std::mem::take(&mut self.clients).into_iter().peekable();
        let mut room = self.most_pidfds.saturating_sub(known.len());
        for (client, pid) in seated {
            while known.next_if(|member| member.client < client).is_some() {}
            let member =
                known.next_if(|member| (member.client, member.pid) == (client, pid)).unwrap_or_else(|| {
                    let pidfd = pid.filter(|_| room > 0).and_then(|pid| self.watch(client, pid));
                    room = room.saturating_sub(1);
                    Member { client, pid, pidfd }
                });
            self.clients.push(member);
        }
    }

    /// Fails for a process that has gone already, and before Linux 5.3.
    fn watch(&self, client: u64, pid: u32) -> Option<OwnedFd> {
        let pidfd = pidfd_open(Pid::from_raw(pid.try_into().ok()?)?, PidfdFlags::empty()).ok()?;
        self.epoll.add(&pidfd, EpollEvent::new(EpollFlags::EPOLLIN, client)).ok().map(|()| pidfd)
    }
}
