//! Recognising a convoy: a busy lock that spends most of its time waiting for its next holder to be scheduled.
//!
//! A rate cannot show that, since a convoy on a loaded machine is as slow as a queue for long holds. So the lock is
//! glanced at many times, to see how often a queue stands before it with nobody at work inside.

use std::time::Duration;

use super::{LockStatus, Snapshot};
use crate::Client;
use crate::segment::Attachment;
use crate::segment::format::words::{LockId, Phase};

const GLANCES: u32 = 40;
const BETWEEN_GLANCES: Duration = Duration::from_micros(400);
/// The fewest waiters that make a queue.
const QUEUE: usize = 2;
/// The fewest waits that must end during the glances. A lock with fewer is slow or stuck for some other reason.
const WAITS: u64 = 20;
/// No hold in a convoy is this old.
const LONG_HOLD: Duration = Duration::from_millis(100);

impl Client {
    /// The names of the locks in a [snapshot](Self::snapshot) that are in a convoy: holds are so short that most of
    /// the time goes on waking each next holder. Automatic patience cures it. If any lock is busy enough to be one,
    /// this watches for about 20 ms.
    pub fn convoys(&self, snapshot: &Snapshot) -> Vec<String> {
        let is_suspect = |lock: &&LockStatus| {
            !lock.auto_patience
                && lock.waiters.len() >= QUEUE
                && lock.counters.waits >= WAITS
                && lock.longest_hold() < LONG_HOLD
        };
        let start = |lock: &LockStatus| Sample::start(&self.at, lock);
        let mut samples: Vec<_> = snapshot.locks.iter().filter(is_suspect).map(start).collect();
        if !samples.is_empty() {
            for _ in 0..GLANCES {
                std::thread::sleep(BETWEEN_GLANCES);
                samples.iter_mut().for_each(|sample| sample.glance(&self.at));
            }
        }
        samples.into_iter().filter(|sample| sample.is_convoy(&self.at)).map(|sample| sample.name).collect()
    }
}

struct Sample {
    name: String,
    slot: LockId,
    before: [u64; 2],
    /// The glances that found a queue and nobody at work.
    stalls: u32,
}

impl Sample {
    fn start(at: &Attachment, lock: &LockStatus) -> Self {
        Self { name: lock.name.clone(), slot: lock.slot, before: counts(at, lock.slot), stalls: 0 }
    }

    fn glance(&mut self, at: &Attachment) {
        let phases: Vec<_> =
            at.survey_seats(self.slot).iter().map(|(_, it)| it.state.load().phase()).collect();
        let waiting = phases.iter().filter(|phase| matches!(phase, Phase::Waiting | Phase::Patient)).count();
        self.stalls += u32::from(waiting >= QUEUE && !phases.contains(&Phase::Held));
    }

    fn is_convoy(&self, at: &Attachment) -> bool {
        let now = counts(at, self.slot);
        let [passages, waits] = [0, 1].map(|which| now[which].saturating_sub(self.before[which]));
        // Where most passages wait for nobody, the sleepers are being patient.
        self.stalls * 2 >= GLANCES && waits >= WAITS.max(passages / 2)
    }
}

/// The passages and the waits of the lock's open handles. Only a difference of two readings means anything.
fn counts(at: &Attachment, slot: LockId) -> [u64; 2] {
    at.survey_seats(slot).iter().fold([0, 0], |[passages, waits]: [u64; 2], (_, seat)| {
        [passages.saturating_add(seat.tally.passages.load()), waits.saturating_add(seat.tally.waits.load())]
    })
}
