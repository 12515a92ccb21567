//! gme, through its C shared library.

use std::time::Duration;

use anyhow::Result;

use crate::timed::programs::Programs;
use crate::timed::segment::{LOCK, Segment};
use crate::timed::worker::{Arena, Handle};

/// How the workers' handles differ from a new one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setting {
    /// Not at all: strict order, and open sessions.
    Default,
    /// They have this patience.
    Patience(Duration),
    /// They have automatic patience.
    AutoPatience,
    /// They turn open sessions off.
    NoOpen,
    /// They have a limit.
    Cap {
        /// The limit.
        holders: u16,
        /// How many more handles each worker opens on the lock, through another client, and never uses.
        idle: usize,
    },
}

/// One lock in a scratch segment.
pub struct Gme<'a> {
    /// The segment, whose daemon is running at first.
    pub segment: Segment<'a>,
    /// How the workers set their handles.
    pub setting: Setting,
}

impl<'a> Gme<'a> {
    /// Makes one with room for `handles`.
    pub fn create(programs: &'a Programs, handles: usize, setting: Setting) -> Result<Self> {
        Ok(Self { segment: Segment::create(programs, handles)?, setting })
    }
}

impl Arena for Gme<'_> {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        // A worker has one handle, and exits when it has closed it.
        let mut seat = Box::leak(Box::new(self.segment.connect()?)).open(LOCK)?;
        match self.setting {
            Setting::Default => {}
            Setting::Patience(patience) => seat.set_patience(patience)?,
            Setting::AutoPatience => seat.set_auto_patience()?,
            Setting::NoOpen => seat.forbid_open_sessions()?,
            Setting::Cap { holders, idle } => {
                seat.set_limit(holders.into())?;
                if idle > 0 {
                    let client = Box::leak(Box::new(self.segment.connect()?));
                    (0..idle).try_for_each(|_| client.open(LOCK).map(std::mem::forget))?;
                }
            }
        }
        Ok(Box::new(seat))
    }

    fn check(&mut self) -> Result<()> {
        self.segment.check_daemon()
    }
}
