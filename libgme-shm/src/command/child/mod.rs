//! Running a command so that this process's proof of life lasts until the command has ended, and no longer.
//!
//! An inherited descriptor would not do: it passes to background processes, a command may close it, and it gives
//! access to the segment. Instead the command has two sleeping siblings:
//!
//! | Killed | What keeps the client's byte locked |
//! |---|---|
//! | nobody | this process's [token](crate::sys::presence::Token) |
//! | this process, or its whole group | the same token, since the [keeper] shares the address space |
//! | the keeper too, as by the out-of-memory killer or by name | a lock of the [sentinel]'s own |
//! | all three | nothing, and the [lifeline] has the kernel kill the command |
//!
//! All of them are in place before the command starts, so there is no gap. Whichever is left waits for the same
//! [family]: this process in [wait], a sibling in its [vigil].

mod family;
mod helper;
mod keeper;
mod lifeline;
mod process;
mod procfs;
mod relay;
mod sentinel;
mod signals;
mod spawn;
mod successor;
mod vigil;
mod wait;

use std::fs::File;
use std::io;
use std::os::fd::RawFd;
use std::process::ExitStatus;

use nix::sys::prctl;

use family::SharedFamily;
use helper::Helper;
use keeper::Keeper;
use lifeline::Lifeline;
pub(crate) use process::Watched;
pub(crate) use procfs::{Stat, is_ours};
use sentinel::Sentinel;
pub(crate) use signals::restore_sigpipe;
pub use signals::{Interruption, Signals};
pub(crate) use spawn::Program;
pub(crate) use successor::succeed;
use vigil::Charge;
use wait::Wait;
pub(crate) use wait::{Progress, has_children};

use crate::sys::word::Word;

/// The hold that a command runs under.
pub(crate) struct Cover<'a> {
    /// For each lock, the word that names a process for which it is kept.
    pub names: Vec<&'a Word>,
    /// A description of its own that has the client's byte locked.
    pub proof: Option<File>,
    /// The descriptor by which newcomers find the holders of a deleted segment.
    pub announcement: Option<RawFd>,
    /// Text that is in the environment of this command's descendants and of no other process.
    pub marker: String,
    pub has_lifeline: bool,
}

/// The parent of one command after another.
#[derive(Debug)]
pub(crate) struct Parent {
    /// Whether the commands' orphans become this process's children, and all its children are reaped here.
    adopts: bool,
    was_subreaper: bool,
    /// The last command's sentinel, which was killed and ends in its own time.
    spent: Option<Helper>,
    /// It is the first child, and serves all commands: after `unshare --pid` there can be no children once it ends.
    keeper: Option<Keeper>,
}

impl Parent {
    pub fn new(adopts: bool) -> Self {
        // Where this is refused there are no orphans to wait for.
        let was_subreaper = prctl::get_child_subreaper().unwrap_or(false);
        let _ = prctl::set_child_subreaper(adopts || was_subreaper);
        Self { adopts, was_subreaper, spent: None, keeper: None }
    }

    /// Runs `program` to its end, passing signals on. Also returns the last of them that asked for an end.
    pub fn run(
        &mut self,
        program: &Program,
        cover: Cover,
        signals: &Signals,
        on_progress: &mut dyn FnMut(Progress),
    ) -> io::Result<(ExitStatus, Option<Interruption>)> {
        self.spent = None;
        let (family, lifeline) = (SharedFamily::new()?, cover.has_lifeline.then(Lifeline::new).transpose()?);
        let charge = Charge {
            family: &family,
            names: &cover.names,
            marker: cover.marker.as_bytes(),
            lifeline: lifeline.as_ref(),
            parent: nix::unistd::getpid(),
        };
        let mut wait = Wait::new(&charge, signals, self.adopts);
        if self.keeper.is_none() {
            self.keeper = signals::with_all_blocked(Keeper::start)?;
        }
        let work = || {
            let (sentinel, command) = signals::with_all_blocked(|| {
                let sentinel = Sentinel::start(&charge, cover.proof, cover.announcement);
                io::Result::Ok((sentinel, spawn::spawn(program, signals, &charge)?))
            })?;
            wait.until_the_end(command, sentinel, on_progress)
        };
        let result = Keeper::entrust(self.keeper.as_ref(), &charge, work);
        self.spent = wait.dismiss_sentinel();
        charge.name(0);
        family.failure().map_or(result, Err)
    }
}

impl Drop for Parent {
    fn drop(&mut self) {
        // The helpers end side by side. A namespace's first process can be reaped only after the others.
        self.keeper.iter().for_each(Keeper::kill);
        self.spent = None;
        let _ = prctl::set_child_subreaper(self.was_subreaper);
    }
}
