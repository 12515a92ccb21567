//! A client in the storm, which uses every feature at random until it is killed or told to finish.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fastrand::Rng;

use super::gme::{Client, Error, RawLock, Request};
use crate::storm::referee::{CAP, Doing, Hold, LOCKS, Referee, Session};

/// Most requests for this lock are for one session, so that it opens.
const MOSTLY_A: usize = 0;
const BATCHED: usize = 1;
/// The locks after these are used so seldom that they are evicted.
const BUSY_LOCKS: usize = 3;

pub struct Worker<'a> {
    pub referee: &'a Referee,
    pub number: usize,
    pub rng: Rng,
}

impl Worker<'_> {
    pub fn run(mut self, segment: &str) {
        let client = Client::connect_to(segment).expect("the storm's segment");
        while !self.referee.calm.load(SeqCst) {
            let seldom = self.rng.u8(..8) == 0;
            let lock = self.rng.usize(if seldom { BUSY_LOCKS..LOCKS } else { 0..BUSY_LOCKS });
            self.note(Doing::Opening);
            let mut handle = match client.open_raw(&lock.to_string()) {
                Ok(handle) => handle,
                // Marked locks are not evicted, and a stopped repairer frees no seats.
                Err(Error::OutOfLocks { .. } | Error::OutOfSeats { .. }) => continue,
                Err(error) => panic!("{error}"),
            };
            if lock == BATCHED {
                handle.set_batch(self.rng.bool().then_some(Duration::from_millis(2))).expect("a setting");
            }
            if self.rng.u8(..4) == 0 {
                handle.set_patience(self.moment(2000));
            }
            for _ in 0..self.rng.usize(1..if lock == MOSTLY_A { 200 } else { 20 }) {
                self.pass(lock, &mut handle);
            }
            self.note(Doing::Closing);
        }
    }

    fn note(&self, doing: Doing) {
        self.referee.slots[self.number].doing.store(doing as u64, SeqCst);
    }

    fn moment(&mut self, most_micros: u64) -> Duration {
        Duration::from_micros(self.rng.u64(1..most_micros))
    }

    fn pass(&mut self, lock: usize, handle: &mut RawLock) {
        let (session, request) = match self.rng.u8(..if lock == MOSTLY_A { 200 } else { 6 }) {
            0 | 1 => (Session::Exclusive, Request::exclusive()),
            2 => (Session::B, Request::session("b")),
            3 => (Session::Capped, Request::session("capped").limit(CAP)),
            4 => (Session::Loaded, Request::session("loaded").with_setup()),
            _ => (Session::A, Request::session("a")),
        };
        self.note(Doing::Asking);
        match self.ask(handle, request) {
            Ok(()) => self.note(Doing::Holding),
            Err(Error::Timeout) => {
                self.referee.timeouts.fetch_add(1, SeqCst);
                return;
            }
            Err(error) => panic!("{error}"),
        }
        let (prepares, told_of_death) = (handle.setup_due(), handle.holder_died());
        let hold = Hold { worker: self.number, lock, session, prepares, told_of_death };
        self.referee.enter(hold);
        if session == Session::Exclusive && told_of_death {
            handle.mark_consistent().expect("a holder");
        }
        if self.rng.u8(..if lock == MOSTLY_A { 64 } else { 8 }) == 0 {
            std::thread::sleep(self.moment(200));
        }
        self.referee.leave(hold);
        handle.finish_setup().expect("a holder");
        self.note(Doing::Leaving);
        handle.release().expect("a holder");
    }

    fn ask(&mut self, handle: &mut RawLock, request: Request) -> Result<(), Error> {
        match self.rng.u8(..10) {
            0 => handle.acquire(request.no_wait()),
            1 | 2 => handle.acquire(request.timeout(self.moment(500))),
            3 if handle.request(request)? => Ok(()),
            3 => {
                handle.cancel();
                Err(Error::Timeout)
            }
            _ => handle.acquire(request),
        }
    }
}
