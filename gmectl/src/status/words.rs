//! A report's facts as phrases, which `status`, `top` and `doctor` share. Every name in them is [`Plain`].

use std::fmt;
use std::time::Duration;

use gme_shm::status::{Plain, Reason};

use super::report::{Deadlock, Lock, Marks, Members, Party, Process, Report, Step, Usage};

const EXCLUSIVE: &str = "(exclusive)";
/// The cure for a convoy.
pub const PATIENCE: &str = "turn on automatic patience: gmectl set LOCK --patience auto";

/// A span of time in a few characters, cut and not rounded.
pub fn span(seconds: f64) -> String {
    let millis = (seconds * 1e3) as u64;
    let (seconds, minutes, hours) = (millis / 1000, millis / 60_000, millis / 3_600_000);
    match seconds {
        0 => format!("{millis}ms"),
        1..60 => format!("{seconds}.{}s", millis % 1000 / 100),
        60..3600 => format!("{minutes}m{:02}s", seconds % 60),
        3600..86_400 => format!("{hours}h{:02}m", minutes % 60),
        _ => format!("{}d{:02}h", hours / 24, hours % 24),
    }
}

/// `1 lock`, `2 locks`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The name of a lock or a session, in quotes if it could be taken for another name or for the text around it.
pub fn name(text: &str) -> String {
    let is_misread = text.starts_with([' ', '"'])
        || text.ends_with(' ')
        || ["", "-", EXCLUSIVE].contains(&text)
        || ["  ", ": ", ", ", "…", r"\u{"].iter().any(|part| text.contains(part))
        || text.chars().any(|character| character != ' ' && character.is_whitespace());
    Plain(&if is_misread { format!("{text:?}") } else { text.into() }).to_string()
}

pub fn session(session: Option<&str>) -> String {
    session.map_or(EXCLUSIVE.into(), name)
}

impl Report {
    /// The segment, its daemon and its capacity.
    pub fn headline(&self) -> String {
        let segment = Plain(&self.segment);
        if !self.exists {
            return format!("segment {segment}: not created yet; its first client will do that");
        }
        let daemon = match &self.daemon {
            None => "no daemon".into(),
            Some(Process { pid: None, .. }) => "gmed runs in another PID namespace".into(),
            Some(Process { pid: Some(pid), stopped: true, .. }) => format!("gmed (pid {pid}) is STOPPED"),
            Some(Process { pid: Some(pid), .. }) => format!("gmed is running (pid {pid})"),
        };
        format!("segment {segment}: {daemon}; {} locks, {} seats", self.capacity.locks, self.capacity.seats)
    }

    /// What is wrong with the segment as a whole.
    pub fn alarms(&self) -> impl Iterator<Item = String> {
        let full = self.crowding.iter().flat_map(|crowding| {
            let parts = crowding.kept.parts().into_iter().filter(|(_, usage)| usage.used >= usage.total);
            parts.map(|(what, usage)| format!("the segment is full, with {usage} {what}: {}", crowding.who))
        });
        self.retirement().into_iter().chain(full)
    }

    /// The marks that no lock in the list shows.
    pub fn unlisted_marks(&self) -> Option<String> {
        let Marks { remembered, forgotten } = self.marks;
        let remembered = count(remembered as usize, "more mark");
        (self.marks.remembered > 0 || forgotten > 0)
            .then(|| format!("{remembered} remembered, which status LOCK can find; {forgotten} forgotten"))
    }

    /// The warning for a segment that is out of service.
    pub fn retirement(&self) -> Option<String> {
        self.retired.as_ref().map(|why| format!("the segment grants nothing more: it {why}"))
    }
}

impl Lock {
    /// What follows its name.
    pub fn summary(&self) -> String {
        let inside = match (self.holders.len(), &self.session) {
            _ if self.pool.is_some() => self.pool.iter().map(Members::summary).collect(),
            (0, _) => "free".into(),
            _ if self.holders.iter().all(|holder| holder.reserves) => "kept for a pool".into(),
            (_, None) => "held exclusively".into(),
            (holders, Some(session)) => format!("session {}, {}", name(session), count(holders, "holder")),
        };
        let last = self.last_session.as_deref().filter(|_| self.holders.is_empty());
        let window = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        let facts = [
            Some(inside),
            (!self.waiters.is_empty()).then(|| count(self.waiters.len(), "waiter")),
            last.map(|session| format!("last served {}", name(session))),
            self.batch_seconds.map(|it| format!("batch {}", humantime::format_duration(window(it)))),
            self.auto_patience.then(|| "automatic patience".into()),
            self.open.then(|| "open session".into()),
            (!self.may_open).then(|| "open sessions off".into()),
            // After a death it goes without saying.
            (self.setup_due && !self.holder_died).then(|| "set-up unfinished".into()),
        ];
        facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// The mark, whoever may be holding up the whole lock, and a convoy.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let mark = self.holder_died.then(|| "a holder died; the data is not marked consistent yet".into());
        let caught = self.in_protocol.iter().filter_map(|process| match process {
            Process { stopped: true, .. } => {
                Some(format!("{process} is stopped in the middle of the protocol"))
            }
            Process { pid: None, .. } => {
                Some(format!("{process} is in the middle of the protocol, perhaps stopped"))
            }
            _ => None,
        });
        let convoy =
            self.convoy.then(|| format!("a convoy: most of the time goes on waking waiters; {PATIENCE}"));
        mark.into_iter().chain(caught).chain(convoy)
    }

    /// [`Self::warnings`] and a stopped holder, in a word each.
    pub fn troubles(&self) -> String {
        let stepping = self.in_protocol.iter();
        let stopped = self.holders.iter().map(|it| &it.process).chain(stepping).any(|it| it.stopped);
        let words = [(self.holder_died, "marked"), (stopped, "STOPPED"), (self.convoy, "convoy")];
        words.into_iter().filter_map(|(applies, word)| applies.then_some(word)).collect::<Vec<_>>().join(", ")
    }
}

impl Members {
    fn summary(&self) -> String {
        let free: Vec<_> = self.free.iter().map(|member| name(member)).collect();
        match free.len() {
            0 => format!("pool of {}, none free", self.size),
            1..=3 => format!("pool of {}, {} free", self.size, free.join(" and ")),
            many => format!("pool of {}, {many} free", self.size),
        }
    }
}

impl Party {
    /// What it is doing, and on what terms.
    pub fn state(&self, holds: bool) -> String {
        let doing = match self.reason {
            None if self.running_setup => "runs the set-up",
            None if self.reserves => "keeps it for a pool",
            None if holds => "holds",
            None if self.awaits_kernel => "waits: kernel's lock",
            None if !self.reserved.is_empty() => "waits",
            None => "entering",
            Some(Reason::Conflict) => "waits: other session",
            Some(Reason::Behind) => "waits: not its turn",
            Some(Reason::Limit) => "waits: full",
            Some(Reason::Setup) => "waits: set-up runs",
            Some(Reason::Drain) => "waits: to set up alone",
            Some(Reason::Patient) => "waits: patient",
            Some(Reason::PassedOver) => "passed over",
            Some(_) => "waits",
        };
        let facts = [
            Some(doing.into()),
            self.process.stopped.then(|| "STOPPED".into()),
            (!self.reserved.is_empty()).then(|| format!("has {}", self.reserved.len())),
            self.limit.map(|limit| format!("limit {limit}")),
            self.seconds_left.map(|left| format!("{} left", span(left))),
        ];
        facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

impl Deadlock {
    pub fn headline(&self) -> &'static str {
        match self.times_out {
            true => "deadlock, until a waiter's deadline breaks it",
            false => "deadlock, which no deadline will break",
        }
    }

    /// A sentence for each step, in which `who` says who a process is.
    pub fn steps(&self, who: impl Fn(&Process) -> String) -> Vec<String> {
        let sentence = |(step, next): (&Step, &Step)| {
            let (waiter, holder) = (who(&step.waiter.process), who(&step.holder.process));
            let behind =
                step.behind.as_ref().map_or(String::new(), |it| format!(" behind {}", who(&it.process)));
            let lock = match step.pool.as_ref().filter(|&pool| *pool != step.lock) {
                Some(pool) => format!("{} of {}", name(&step.lock), name(pool)),
                None => name(&step.lock),
            };
            let text = format!("{waiter} waits for {lock}{behind}, held by {holder}");
            match next.waiter.process.pid {
                Some(pid) if step.holder.process.pid != Some(pid) => format!("{text}, an ancestor of {pid}"),
                _ => text,
            }
        };
        self.cycle.iter().zip(self.cycle.iter().cycle().skip(1)).map(sentence).collect()
    }
}

impl Process {
    /// Who it is, without its command.
    pub fn brief(&self) -> String {
        self.pid.map_or("a foreign process".into(), |pid| format!("pid {pid}"))
    }
}

impl fmt::Display for Process {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} ({})", self.brief(), Plain(&self.command))
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", self.used, self.total)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_is_quoted_only_where_it_could_be_misread() {
        for plain in ["gpu0", "my lock", "/var/a\"b", "日本"] {
            assert_eq!(super::name(plain), plain);
        }
        let names = ["gpu0 ", "\"gpu0 \"", "a\u{a0}b", "(exclusive)", "a: free", r"a\u{a}"].map(super::name);
        let quoted = [
            r#""gpu0 ""#,
            r#""\"gpu0 \"""#,
            r#""a\u{a0}b""#,
            r#""(exclusive)""#,
            r#""a: free""#,
            r#""a\\u{a}""#,
        ];
        assert_eq!(names, quoted);
    }

    #[test]
    fn a_span_never_rounds_up_into_the_next_unit() {
        let spans = [0.0, 0.9999, 1.0, 59.99, 60.0, 3599.9, 3600.0, 90_000.0].map(super::span);
        assert_eq!(spans, ["0ms", "999ms", "1.0s", "59.9s", "1m00s", "59m59s", "1h00m", "1d01h"]);
    }
}
