//! What the processes of a run ask for, and what they do inside and outside the lock.

use std::ffi::CString;
use std::fmt;
use std::hint::black_box;
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Serialize, Serializer};

/// Parses a time such as `10ms`.
pub fn positive_time(text: &str) -> Result<Duration> {
    let time = humantime::parse_duration(text)?;
    anyhow::ensure!(!time.is_zero() && time.as_secs() < 3600, "it must be above zero and below an hour");
    Ok(time)
}

/// One point on the four axes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Workload {
    /// How many processes compete.
    pub processes: usize,
    /// What they ask for.
    pub sessions: Mix,
    /// What each does while it holds the lock.
    pub section: Work,
    /// What each does between passages.
    pub think: Work,
}

impl Workload {
    /// Passages back to back, with nothing in them.
    pub const fn empty(processes: usize, sessions: Mix) -> Self {
        Self { processes, sessions, section: Work::Nothing, think: Work::Nothing }
    }

    /// The highest [`Request::number`].
    pub fn numbers(&self) -> u64 {
        match self.sessions {
            Mix::Sessions(count) => count.into(),
            Mix::Alternating => 2,
            Mix::Exclusive => self.processes as u64,
            Mix::Shared(_) => self.processes as u64 + 1,
        }
    }

    /// The requests that process `me` chooses from. Each is as frequent as any other.
    pub fn requests(&self, me: usize) -> Vec<Request> {
        let me = me as u64;
        match self.sessions {
            Mix::Sessions(_) | Mix::Alternating => {
                (1..=self.numbers()).map(|n| Request::session(&format!("session-{n}"), n)).collect()
            }
            Mix::Exclusive => vec![Request::exclusive(me + 1)],
            Mix::Shared(percent) => {
                let mut requests = vec![Request::session("shared", 1); percent.into()];
                requests.resize(100, Request::exclusive(me + 2));
                requests
            }
        }
    }
}

/// The sessions of a workload.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mix {
    /// This many, drawn at random.
    Sessions(u8),
    /// Two, in turn.
    Alternating,
    /// Nobody shares.
    Exclusive,
    /// This percentage is shared, and the rest exclusive.
    Shared(u8),
}

impl Mix {
    /// Whether a readers-writer lock can express it.
    pub fn has_readers(self) -> bool {
        matches!(self, Self::Sessions(1) | Self::Shared(_))
    }
}

impl FromStr for Mix {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mix = match text.strip_suffix('%') {
            Some(percent) => percent.parse().ok().filter(|n| (1..100).contains(n)).map(Self::Shared),
            None if text == "exclusive" => Some(Self::Exclusive),
            None => text.parse().ok().filter(|&n| n > 0).map(Self::Sessions),
        };
        mix.context(
            "give a number of sessions (1 to 255), `exclusive`, or the part that is shared (1% to 99%)",
        )
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sessions(1) => write!(f, "1 session"),
            Self::Sessions(count) => write!(f, "{count} sessions"),
            Self::Alternating => write!(f, "2 sessions in turn"),
            Self::Exclusive => write!(f, "exclusive"),
            Self::Shared(percent) => write!(f, "{percent}% shared"),
        }
    }
}

impl Serialize for Mix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// One request, in the forms that the various locks take.
#[derive(Clone, Debug)]
pub struct Request {
    /// The session's name, or none if it is exclusive.
    pub name: Option<CString>,
    /// The session's number, from 1. Each process has one of its own for exclusive requests.
    pub number: u64,
}

impl Request {
    /// A request for a session.
    pub fn session(name: &str, number: u64) -> Self {
        Self { name: Some(CString::new(name).expect("the name has no NUL")), number }
    }

    /// A request that shares with nobody.
    pub fn exclusive(number: u64) -> Self {
        Self { name: None, number }
    }

    /// Whether it shares with nobody.
    pub fn is_exclusive(&self) -> bool {
        self.name.is_none()
    }
}

/// A way to spend time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Work {
    /// None at all.
    Nothing,
    /// Compute for this long. It reads no clock, and being preempted gets none of it done.
    Compute {
        /// How long it takes on an idle processor.
        time: Duration,
        /// The same, in steps.
        steps: u64,
    },
    /// Sleep for at least this long.
    Sleep(Duration),
}

impl Work {
    /// Computing for `time`.
    pub fn compute(time: Duration) -> Self {
        static STEPS_PER_SECOND: LazyLock<f64> = LazyLock::new(|| {
            const STEPS: u64 = 100_000;
            let rate = |_| {
                let start = Instant::now();
                compute(STEPS);
                STEPS as f64 / start.elapsed().as_secs_f64()
            };
            (0..100).map(rate).fold(0.0, f64::max)
        });
        Self::Compute { time, steps: (time.as_secs_f64() * *STEPS_PER_SECOND).ceil() as u64 }
    }

    /// How long it takes at least.
    pub fn time(self) -> Duration {
        match self {
            Self::Nothing => Duration::ZERO,
            Self::Compute { time, .. } | Self::Sleep(time) => time,
        }
    }

    /// Does it.
    #[inline(always)]
    pub fn perform(&self) {
        match *self {
            Self::Nothing => {}
            Self::Compute { steps, .. } => compute(steps),
            Self::Sleep(time) => std::thread::sleep(time),
        }
    }
}

/// A chain of multiplications, each of which needs the last, so that its speed is steady.
#[inline(never)]
fn compute(steps: u64) {
    black_box((0..steps).fold(black_box(1_u64), |x, _| (x ^ x >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
}

impl FromStr for Work {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let work = match text.strip_prefix("sleep:") {
            Some(time) => positive_time(time).map(Self::Sleep),
            None if text == "0" => Ok(Self::Nothing),
            None => positive_time(text).map(Self::compute),
        };
        work.context("give 0, a time to compute (1us) or a time to sleep (sleep:1ms)")
    }
}

impl fmt::Display for Work {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let time = humantime::format_duration(self.time());
        match self {
            Self::Nothing => write!(f, "0"),
            Self::Compute { .. } => write!(f, "{time}"),
            Self::Sleep(_) => write!(f, "sleep:{time}"),
        }
    }
}

impl Serialize for Work {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exclusive_requests_share_a_number_with_nobody() {
        let workload = Workload::empty(2, "90%".parse().unwrap());
        let numbers = |me, exclusive| {
            let requests = workload.requests(me).into_iter().filter(|r| r.is_exclusive() == exclusive);
            requests.map(|request| request.number).collect::<Vec<_>>()
        };
        assert_eq!(numbers(0, false), [1; 90]);
        assert_eq!(numbers(0, true), [2; 10]);
        assert_eq!(numbers(1, true), [workload.numbers(); 10]);
        assert_eq!(workload.numbers(), 3);
    }
}
