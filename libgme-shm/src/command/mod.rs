//! Running a command under a hold: what `gmectl run` is made of.
//!
//! The hold lasts as long as the command, and if a signal ends that, as long as its children. It outlives this
//! process, should that be killed, and does not pass to a daemon that the command leaves behind.
//! All of this is for a program with one thread.
//!
//! ```no_run
//! use gme_shm::command::{Job, Signals};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut lock = gme_shm::Client::connect()?.open_raw("backup")?;
//! lock.acquire(gme_shm::Request::exclusive())?;
//! let ended = Job::new(["sync"]).run(&lock, &Signals::block())?;
//! if ended.status.code().is_some() { lock.release()? } else { lock.abandon()? }
//! # Ok(())
//! # }
//! ```

mod agent;
#[allow(unsafe_code)]
mod child;
mod dependants;
mod job;
mod nesting;
mod notice;
mod supervisor;

pub use agent::{Agent, calling_shell};
pub(crate) use child::restore_sigpipe;
pub use child::{Interruption, Signals};
pub use job::Job;
pub use nesting::{Holder, may_be_nested};
pub use notice::Notice;
pub use supervisor::{Ended, Supervisor};

use crate::segment::file::NameClaim;

/// Whether a daemon has claimed this segment's name, with or without a file. If so, a retired segment will have a
/// successor, and a run can wait for it.
pub fn daemon_has_name(segment: &str) -> bool {
    NameClaim::new(segment).is_ok_and(|mark| mark.is_held_by_another())
}
