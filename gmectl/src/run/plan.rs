//! What was asked for, checked; and the ways in which that can end early.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use gme_shm::command::{Agent, Signals};
use gme_shm::{Client, Error, Request, pool};

use super::hold::Hold;
use super::options::{Options, Patience};
use crate::exit::Outcome;
use crate::interrupt;
use crate::output::note;
use crate::segment::Segment;

pub struct Plan<'a> {
    pub options: &'a Options,
    pub segment: String,
    /// Whether a command must be told the segment, so that a run inside it means the same lock by the same name.
    pub pins_segment: bool,
    /// The lock's name, or the pool's prefix.
    pub name: &'a str,
    /// Those of a pool.
    pub items: Option<Vec<String>>,
    /// `None` is exclusive.
    pub session: Option<&'a str>,
    /// What `status` shows for the request.
    pub label: String,
    pub passes_descriptor: bool,
    /// For a hold that is another process's.
    pub agent: Option<Agent>,
    pub started: Instant,
    pub signals: Signals,
}

/// Why a request ends with no success.
pub enum Stop {
    /// The lock was not to be had.
    Conflict,
    /// This process is to die of a signal, once it has left the lock.
    Signal(i32),
    Exit(ExitCode),
    Error(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

/// A lock's name, or a pool's prefix, which may be empty.
pub fn check_name(name: &OsStr, is_prefix: bool) -> gme_shm::Result<&str> {
    if is_prefix && name.is_empty() { Ok("") } else { gme_shm::check_lock_name(name.as_bytes()) }
}

impl<'a> Plan<'a> {
    /// From here on the signals are blocked.
    pub fn new(segment: &Segment, options: &'a Options, name: &'a OsStr) -> gme_shm::Result<Self> {
        let segment_name = segment.name()?;
        let plan = Self {
            options,
            pins_segment: segment.is_given() || segment_name.contains('/'),
            segment: segment_name,
            name: check_name(name, options.any.is_some())?,
            items: options.any.as_deref().map(pool::parse_items).transpose()?,
            session: options.session()?,
            label: String::new(),
            passes_descriptor: true,
            agent: None,
            started: Instant::now(),
            signals: Signals::block(),
        };
        plan.items.iter().try_for_each(|items| pool::check(plan.name, items, plan.count()))?;
        options.warnings().for_each(|warning| note(format_args!("warning: {warning}")));
        Ok(plan)
    }

    /// How many of [`Self::locks`] it takes.
    pub fn count(&self) -> usize {
        self.options.count.map_or(1, |count| count as usize)
    }

    /// The names of the locks that would do.
    pub fn locks(&self) -> Vec<String> {
        let member = |item| format!("{}{item}", self.name);
        self.items.as_ref().map_or_else(|| vec![self.name.into()], |items| items.iter().map(member).collect())
    }

    pub fn is_try(&self) -> bool {
        self.options.timeout() == Some(Duration::ZERO)
    }

    pub fn open(&self) -> Result<Hold, Error> {
        let client = Client::attach(&self.segment)?;
        let mut hold = match &self.items {
            Some(items) => Hold::Pool(client.open_raw_pool(self.name, items)?, self.count()),
            None => {
                let mut lock = client.open_raw(self.name)?;
                match self.options.patience {
                    Some(Patience::Auto) => lock.set_auto_patience(),
                    Some(Patience::For(time)) => lock.set_patience(time),
                    None => {}
                }
                Hold::Lock(Box::new(lock))
            }
        };
        hold.set_label(&self.label).map(|()| hold)
    }

    /// `joined` is the client of a hold that it is to join.
    pub fn request(&self, joined: Option<u64>) -> Request<'_> {
        let request = Request::named(self.session.map(str::as_bytes));
        let time_left = self.options.timeout().map(|timeout| timeout.saturating_sub(self.started.elapsed()));
        let request = time_left.map_or(request, |left| request.timeout(left));
        let request = self.options.limit.map_or(request, |limit| request.limit(limit));
        let request = if self.options.setup.is_some() { request.with_setup() } else { request };
        joined.map_or(request, |client| request.joining(client))
    }

    /// Call it once the lock has been left.
    pub fn conclude(&self, result: Result<(), Stop>) -> Outcome {
        match result {
            Ok(()) => Ok(ExitCode::SUCCESS),
            Err(Stop::Conflict) => Ok(self.options.conflict_exit_code.into()),
            Err(Stop::Signal(signal)) => Ok(interrupt::die(&self.signals, signal)),
            Err(Stop::Exit(code)) => Ok(code),
            Err(Stop::Error(error)) => Err(error),
        }
    }
}
