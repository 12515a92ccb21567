//! A ring of the latest deaths. Whoever repairs writes it, and the daemon reads it for its log.

use crate::segment::Attachment;
use crate::segment::Process;
use crate::segment::format::layout::{DEATHS, DeathRecord, Lock, Seat};

/// What a client was doing when it ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// It died inside the lock, which set the holder-died mark.
    Holding,
    /// It died before it entered.
    Waiting,
    /// It lives, but set the mark as it left: it panicked, or its command was killed.
    Abandoned,
}

/// A request that did not end in an ordinary release or timeout.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Death {
    /// The lock's name.
    pub lock: String,
    /// `None` for an exclusive request.
    pub session: Option<String>,
    /// Whose request it was.
    pub process: Process,
    /// How it ended.
    pub fate: Fate,
}

impl Attachment {
    fn death_record(&self, number: u64) -> &DeathRecord {
        &self.header().deaths[(number % DEATHS as u64) as usize]
    }

    pub fn record_death(&self, lock: &Lock, seat: &Seat, fate: Fate) {
        lock.deaths.add(1);
        let number = self.header().deaths_written.add(1);
        let record = self.death_record(number);
        record.stamp.store(0);
        record.fate.store(fate as u64);
        record.process.client.store(seat.process.client.load());
        record.process.pid.store(seat.process.pid.load());
        record.process.pid_namespace.store(seat.process.pid_namespace.load());
        record.process.uid.store(seat.process.uid.load());
        record.lock.write(&lock.name.read());
        record.session.write(&if seat.key.load().is_exclusive() {
            String::new()
        } else {
            seat.session.read()
        });
        record.command.write(&seat.command.read());
        record.stamp.store(number.wrapping_add(1));
        self.call_daemon();
    }

    /// The deaths that no daemon has read yet, and how many more were overwritten or never finished.
    pub fn take_deaths(&self) -> (Vec<Death>, u64) {
        let header = self.header();
        let (read, mut end) = (header.deaths_read.load(), header.deaths_written.load());
        // The writer of an unfinished last record calls again when it is done.
        if end > read && self.read_death(end - 1).is_none() {
            end -= 1;
        }
        let kept = read.max(end.saturating_sub(DEATHS as u64))..end;
        let deaths: Vec<_> = kept.filter_map(|number| self.read_death(number)).collect();
        header.deaths_read.refresh(end);
        let missed = end.saturating_sub(read).saturating_sub(deaths.len() as u64);
        (deaths, missed)
    }

    fn read_death(&self, number: u64) -> Option<Death> {
        let record = self.death_record(number);
        let is_whole = || record.stamp.load() == number + 1;
        let death = is_whole().then(|| Death {
            lock: record.lock.read(),
            session: Some(record.session.read()).filter(|session| !session.is_empty()),
            process: Process::read(self, &record.process, record.command.read()),
            fate: match record.fate.load() {
                0 => Fate::Holding,
                1 => Fate::Waiting,
                _ => Fate::Abandoned,
            },
        });
        death.filter(|_| is_whole())
    }
}
