//! Finding the run that this process is part of. Queueing behind it would be a deadlock.
//!
//! There are two trails, since each can be lost: the environment, which `env -i` and `sudo` clear; and the line of
//! parents, which a double fork or a new `/proc` cuts. Either counts only if it leads to a live holder.

use std::cell::LazyCell;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use super::child::Watched;
use crate::segment::format::words::LockId;
use crate::segment::{Attachment, Process};
use crate::{Client, RawLock};

/// Has a word for each run around this process.
pub(super) const VARIABLE: &str = "GME_RUNS";
/// Reused pids could make the line of parents a loop.
pub(super) const DEEPEST: usize = 1024;

/// A holder of a lock.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Holder {
    /// The lock's name.
    pub lock: String,
    /// Whose hold it is. Its `client` is what [`Request::joining`](crate::Request::joining) takes.
    pub process: Process,
    /// `None` for an exclusive hold.
    pub session: Option<String>,
    /// The command that runs under the hold, as a pid in the namespace of `process`.
    pub child: Option<u32>,
}

impl Holder {
    /// Whether an [`Agent`](super::Agent) holds the lock for `process`, which may release it at any time.
    pub fn is_owner(&self) -> bool {
        self.child == Some(self.process.own_pid)
    }
}

impl RawLock {
    /// The holder of this lock whose [`Job`](super::Job) this process is, or descends from. A parent that holds the
    /// lock in any other way does not count: it may well release it while its child waits.
    pub fn enclosing_holder(&self) -> Option<Holder> {
        let at = self.handle.at();
        enclosing(at, holders(at, self.handle.view().id)).find(|holder| !holder.is_owner())
    }

    /// Whether a live process holds this lock. It works on a retired segment too.
    pub fn has_holders(&self) -> bool {
        self.handle.at().insiders(self.handle.view().id).any(|insider| insider.is_alive())
    }
}

impl Client {
    /// [`RawLock::enclosing_holder`] for each of `locks`, and also the ancestors that are [owners](Holder::is_owner).
    pub fn enclosing_holders(&self, locks: &[String]) -> Vec<Holder> {
        let at = self.current();
        let ids = locks.iter().flat_map(|name| at.named(name)).map(|(id, _)| id);
        enclosing(&at, ids.flat_map(|id| holders(&at, id))).collect()
    }
}

fn enclosing(at: &Attachment, holders: impl Iterator<Item = Holder>) -> impl Iterator<Item = Holder> {
    let (runs, lineage) = (inherited_chain(), LazyCell::new(lineage));
    let around = holders.filter(move |holder| {
        let client = holder.process.client;
        let is_named = || runs.split(':').any(|run| run == word(at, client));
        holder.child.is_some()
            && (is_named() || lineage.iter().any(|ancestor| ancestor.is_command_of(holder)))
            && at.is_alive(client)
    });
    around.map(|mut holder| {
        // A killed run's hold goes on for its command.
        let has_ended = |pid| Watched::new(pid as i32).ends_within(Duration::ZERO);
        holder.process.pid =
            holder.process.pid.and_then(|pid| if has_ended(pid) { holder.child } else { Some(pid) });
        holder
    })
}

/// The dead among them too. Unlike a snapshot, this reads only this lock's seats and probes nobody.
fn holders(at: &Attachment, lock: LockId) -> impl Iterator<Item = Holder> {
    let claims = crate::repair::observe(&at.survey_seats(lock));
    claims.into_iter().filter(|claim| !claim.waits()).filter_map(move |claim| {
        let seat = at.seat(claim.seat)?;
        Some(Holder {
            lock: at.lock(lock)?.name.read(),
            process: Process::read(at, &seat.process, seat.command.read()),
            session: (!claim.key.is_exclusive()).then(|| seat.session.read()),
            child: Some(seat.child.load() as u32).filter(|&pid| pid != 0),
        })
    })
}

/// Whether this process might be part of a run, for when there is no segment to ask: the environment says so, or a
/// parent is the same program as this one.
pub fn may_be_nested() -> bool {
    let is_own_ancestor = |lineage: &[Ancestor]| lineage.iter().skip(1).any(|it| it.name == lineage[0].name);
    !inherited_chain().is_empty() || is_own_ancestor(&lineage())
}

/// The value of [`VARIABLE`] for a command that this client runs.
pub(super) fn chain(at: &Attachment) -> String {
    match inherited_chain() {
        outer if outer.is_empty() => word(at, at.id),
        outer => format!("{outer}:{}", word(at, at.id)),
    }
}

fn inherited_chain() -> String {
    std::env::var(VARIABLE).unwrap_or_default()
}

/// The hash is keyed per segment, so a word from another segment, or an earlier one of this name, matches nobody.
pub(super) fn word(at: &Attachment, client: u64) -> String {
    format!("{:016x}", at.key(&client.to_string()).1)
}

struct Ancestor {
    /// Its directory in `/proc`, which may number processes as an outer namespace does.
    directory: String,
    name: String,
    own_pid: u32,
    parent: u32,
}

/// This process, its parent, and so on.
fn lineage() -> Vec<Ancestor> {
    let parent = |child: &Ancestor| Ancestor::read(format!("/proc/{}", child.parent));
    std::iter::successors(Ancestor::read("/proc/self".into()), parent).take(DEEPEST).collect()
}

impl Ancestor {
    fn read(directory: String) -> Option<Self> {
        let status = fs::read(format!("{directory}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
        let number = |name| field(name)?.split_whitespace().last()?.parse().ok();
        let own_pid = number("NSpid:").or_else(|| number("Pid:"))?;
        Some(Self { directory, name: field("Name:")?.into(), own_pid, parent: number("PPid:")? })
    }

    fn is_command_of(&self, holder: &Holder) -> bool {
        // Another user's namespace cannot be read. It is taken to be ours.
        holder.child == Some(self.own_pid)
            && fs::metadata(format!("{}/ns/pid", self.directory))
                .map_or(holder.process.pid.is_some(), |it| it.ino() == holder.process.pid_namespace)
    }
}
