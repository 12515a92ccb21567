//! What the keeper and the sentinel do once the command's parent is dead: live for as long as its family does.
//!
//! They are not the family's parent, so they know less. Orphans go to whoever adopted the helper itself, among
//! strangers, and are told from those by their environment. How a process ended cannot always be learned; then its
//! children are waited for, but for the background jobs of a shell that was seen alive. Nothing here allocates.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::pid_t;
use nix::unistd::{Pid, getppid};

use super::family::{Family, Looks, is_cut_short};
use super::lifeline::Lifeline;
use super::process::{POLL, Watched};
use super::procfs::{self, Stat};
use crate::sys::word::Word;

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// One command under a hold.
pub(super) struct Charge<'a> {
    pub family: &'a Family,
    pub names: &'a [&'a Word],
    pub marker: &'a [u8],
    pub lifeline: Option<&'a Lifeline>,
    pub parent: Pid,
}

impl Charge<'_> {
    /// Tells `status` for which process the hold is kept.
    pub fn name(&self, pid: pid_t) {
        self.names.iter().for_each(|word| word.store(pid as u64));
    }

    /// A pid was its process's until the parent died, a moment ago. Were it reused since, the lock would last too
    /// long, never too short.
    pub fn keep_vigil(&self) {
        // Before any sleep, since it may be killed next.
        let idle = self.family.awaited.iter().next().filter(|&pid| waits_for_child(pid) == Some(false));
        // A process closes its descriptors a moment before its children are adopted.
        while getppid() == self.parent {
            std::thread::sleep(POLL);
        }
        if getppid().as_raw() == 0 {
            return self.await_in_inner_namespace();
        }
        let (family, mut looks) = (self.family.copy(), Looks::new());
        while let Some(pid) = family.awaited.iter().next() {
            self.name(pid);
            self.see_out(&family, &Watched::new(pid), idle == Some(pid), &mut looks);
        }
    }

    fn see_out(&self, family: &Family, member: &Watched, was_idle: bool, looks: &mut Looks) {
        let (mut pause, mut was_seen, mut was_waiting) = (Duration::ZERO, was_idle, !was_idle);
        while !member.ends_within(pause) {
            let is_first_glance = pause.is_zero();
            pause = (pause * 2).clamp(POLL, LONGEST_PAUSE);
            let lives = || !member.ends_within(Duration::ZERO);
            was_waiting = waits_for_child(member.pid()).unwrap_or(was_waiting);
            // One that was killed with the parent may still be there at the first glance.
            was_seen |= !is_first_glance || !was_waiting;
            if family.awaited.iter().count() == 1 {
                looks.when_due(|| family.look(|see| self.each_orphan(|pid, _| see(pid)), lives));
            }
        }
        let cut_short = member.status().map(is_cut_short);
        let counts_all = !was_seen
            || (cut_short.is_some() && was_waiting)
            // Then the whole job is in the background, and its own background jobs look like the rest.
            || Stat::read("self").is_some_and(|stat| stat.ignores_the_keyboard());
        family.bury(member.pid(), cut_short.unwrap_or(true), |adopt| {
            self.each_orphan(|pid, stat| {
                if counts_all || !stat.ignores_the_keyboard() {
                    adopt(pid);
                }
            });
        });
    }

    /// Returns how many processes it passed.
    fn each_orphan(&self, mut visit: impl FnMut(pid_t, &Stat)) -> u32 {
        if !procfs::is_ours() {
            return 0;
        }
        let adopter = getppid().as_raw();
        procfs::each_process(|pid| {
            Stat::read(pid)
                .filter(|stat| {
                    stat.parent() == Some(adopter) && procfs::contains(pid, "environ", self.marker)
                })
                .inspect(|stat| visit(pid, stat));
        })
    }

    /// The parent was in an outer PID namespace, so the family's numbers mean nothing here.
    fn await_in_inner_namespace(&self) {
        let inner_pid = || self.family.inner_pid.load(Relaxed);
        // The command says it as its first act.
        for _ in 0..LONGEST_PAUSE.as_millis() / POLL.as_millis() {
            if inner_pid() == 0 && self.family.command().load(Relaxed) != 0 {
                std::thread::sleep(POLL);
            }
        }
        if inner_pid() != 0 {
            let command = Watched::new(inner_pid());
            while !command.ends_within(LONGEST_PAUSE) {}
        }
    }
}

/// `None` unless it is asleep.
fn waits_for_child(pid: pid_t) -> Option<bool> {
    let sleeps_in = |call: &[u8]| procfs::contains(pid, "wchan", call);
    let waits = sleeps_in(b"do_wait") || sleeps_in(b"sigsuspend");
    (waits || Stat::read(pid)?.is_asleep()).then_some(waits)
}
