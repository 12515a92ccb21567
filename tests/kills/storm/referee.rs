//! Watches the workers from memory that is none of the lock's, and panics when a promise is broken.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::WORKERS;
use super::lines::Lines;

pub const LOCKS: usize = 24;
/// The limit with which every request for [`Session::Capped`] is made.
pub const CAP: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Session {
    Exclusive = 1,
    A,
    B,
    Capped,
    /// Every request for it offers the set-up.
    Loaded,
}

#[derive(Clone, Copy, Debug)]
pub enum Doing {
    Starting,
    Opening,
    Asking,
    Holding,
    Leaving,
    Closing,
}

#[derive(Default)]
pub struct Slot {
    /// For each lock: the session in the lowest byte, then a serial number. 0 when outside.
    inside: [AtomicU64; LOCKS],
    /// Set just before a SIGKILL, after which the lock may rightly let others in.
    pub doomed: AtomicBool,
    pub doing: AtomicU64,
}

/// What a lock guards.
#[derive(Default)]
struct Data {
    /// An exclusive holder is, or died, in the middle of a change.
    torn: AtomicBool,
    /// The set-up has run, and no other session has been inside since.
    loaded: AtomicBool,
}

#[derive(Default)]
pub struct Referee {
    pub slots: [Slot; WORKERS],
    data: [Data; LOCKS],
    pub lines: Lines,
    /// Tells the workers to finish what they are doing, and exit.
    pub calm: AtomicBool,
    pub failed: AtomicBool,
    pub passages: AtomicU64,
    pub timeouts: AtomicU64,
    pub setups: AtomicU64,
    /// How often a holder found a change that a dead one had left half done.
    pub torn: AtomicU64,
}

/// A worker inside a lock.
#[derive(Clone, Copy, Debug)]
pub struct Hold {
    pub worker: usize,
    pub lock: usize,
    pub session: Session,
    pub prepares: bool,
    pub told_of_death: bool,
}

impl Referee {
    pub fn enter(&self, hold: Hold) {
        let session = if hold.prepares { Session::Exclusive } else { hold.session };
        let entry = self.passages.fetch_add(1, SeqCst) << 8 | session as u64;
        self.slots[hold.worker].inside[hold.lock].store(entry, SeqCst);
        let others = self.others_inside(hold);
        let agree = session != Session::Exclusive && others.iter().all(|&other| other == session as u8);
        assert!(others.is_empty() || agree, "overlap: {hold:?} entered beside sessions {others:?}");
        assert!(session != Session::Capped || others.len() < CAP as usize, "{hold:?} is over the cap");

        let data = &self.data[hold.lock];
        if data.torn.load(SeqCst) {
            assert!(hold.told_of_death, "{hold:?} was not told of a holder's death");
            self.torn.fetch_add(1, SeqCst);
        }
        data.torn.fetch_or(hold.session == Session::Exclusive, SeqCst);
        if session == Session::Loaded {
            assert!(data.loaded.load(SeqCst), "{hold:?} entered with no set-up");
        } else {
            data.loaded.store(false, SeqCst);
        }
    }

    /// The sessions of the living who were all in this lock at one moment.
    fn others_inside(&self, hold: Hold) -> Vec<u8> {
        let others = self.slots.iter().enumerate().filter(|&(worker, _)| worker != hold.worker);
        let seen: Vec<_> = (others.map(|(_, slot)| (slot, slot.inside[hold.lock].load(SeqCst))))
            .filter(|&(_, entry)| entry != 0)
            .collect();
        let stays = |(slot, entry): &&(&Slot, u64)| {
            !slot.doomed.load(SeqCst) && slot.inside[hold.lock].load(SeqCst) == *entry
        };
        seen.iter().filter(stays).map(|&(_, entry)| entry as u8).collect()
    }

    /// Comes just before the release, or the end of the set-up.
    pub fn leave(&self, hold: Hold) {
        let data = &self.data[hold.lock];
        data.torn.fetch_and(hold.session != Session::Exclusive, SeqCst);
        data.loaded.fetch_or(hold.prepares, SeqCst);
        self.setups.fetch_add(hold.prepares.into(), SeqCst);
        self.slots[hold.worker].inside[hold.lock].store(0, SeqCst);
    }

    /// Makes the slot of a worker that has been reaped ready for the next, and returns what it was doing.
    pub fn clear(&self, worker: usize) -> usize {
        let slot = &self.slots[worker];
        slot.inside.iter().for_each(|entry| entry.store(0, SeqCst));
        self.lines.withdraw(worker);
        slot.doomed.store(false, SeqCst);
        slot.doing.swap(Doing::Starting as u64, SeqCst) as usize
    }

    /// Puts right what a dead holder left in `lock`. For when no worker is running.
    pub fn mend(&self, lock: usize) {
        self.data[lock].torn.store(false, SeqCst);
    }
}

mod objects_to {
    use super::*;

    fn enter(referee: &Referee, sessions: &[Session]) {
        for (worker, &session) in sessions.iter().enumerate() {
            referee.enter(Hold { worker, lock: 3, session, prepares: false, told_of_death: false });
        }
    }

    #[test]
    #[should_panic(expected = "overlap")]
    fn two_sessions() {
        enter(&Referee::default(), &[Session::A, Session::B]);
    }

    #[test]
    #[should_panic(expected = "over the cap")]
    fn one_too_many() {
        enter(&Referee::default(), &[Session::Capped; CAP as usize + 1]);
    }

    #[test]
    #[should_panic(expected = "no set-up")]
    fn a_missing_setup() {
        enter(&Referee::default(), &[Session::Loaded]);
    }

    #[test]
    #[should_panic(expected = "not told")]
    fn a_death_untold() {
        let referee = Referee::default();
        enter(&referee, &[Session::Exclusive]);
        referee.clear(0);
        enter(&referee, &[Session::A]);
    }
}
