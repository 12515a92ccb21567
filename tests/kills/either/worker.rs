//! A client in the storm, which uses every feature at random until it is killed or told to finish.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fastrand::Rng;

use super::gme::{Client, Error, RawLock, RawPool, Request};
use crate::storm::lines::{Ask, POOLS};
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
            if self.rng.u8(..3) == 0 {
                (0..self.rng.u8(1..10)).for_each(|_| self.pass_pool(&client));
                continue;
            }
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

    /// One of `choices`, of which all but five are session A.
    fn choose(&mut self, choices: u8) -> (Session, Request<'static>) {
        match self.rng.u8(..choices) {
            0 | 1 => (Session::Exclusive, Request::exclusive()),
            2 => (Session::B, Request::session("b")),
            3 => (Session::Capped, Request::session("capped").limit(CAP)),
            4 => (Session::Loaded, Request::session("loaded").with_setup()),
            _ => (Session::A, Request::session("a")),
        }
    }

    fn pass(&mut self, lock: usize, handle: &mut RawLock) {
        let (session, request) = self.choose(if lock == MOSTLY_A { 200 } else { 6 });
        self.note(Doing::Asking);
        let answer = self.ask(handle, request);
        if self.has_entered(answer) {
            let hold = self.enter(lock, session, handle);
            self.linger(if lock == MOSTLY_A { 64 } else { 8 });
            self.leave(hold, handle);
        }
    }

    fn pass_pool(&mut self, client: &Client) {
        let (number, (session, request)) = (self.rng.usize(..POOLS.len()), self.choose(6));
        let (locks, count) = (POOLS[number], self.rng.usize(1..=POOLS[number].len()));
        let mut pool = client.open_raw_pool("", locks).expect("a pool");
        let ask = self.referee.lines.arrive(self.number, number, count, session == Session::Exclusive);
        self.note(Doing::Asking);
        let answer = self.ask_pool(&mut pool, request, ask);
        if !self.has_entered(answer) {
            return self.referee.lines.withdraw(self.number);
        }
        assert_eq!(pool.members().len(), count);
        let holds: Vec<_> =
            pool.members().iter().map(|it| self.enter(locks[it.index()], session, it)).collect();
        self.referee.lines.enter(ask);
        self.linger(4);
        holds.into_iter().zip(pool.members_mut()).for_each(|(hold, member)| self.leave(hold, member));
    }

    fn has_entered(&self, answer: Result<(), Error>) -> bool {
        match answer {
            Ok(()) => self.note(Doing::Holding),
            Err(Error::Timeout) => _ = self.referee.timeouts.fetch_add(1, SeqCst),
            // A pool opens its locks as it goes.
            Err(Error::OutOfLocks { .. } | Error::OutOfSeats { .. }) => {}
            Err(error) => panic!("{error}"),
        }
        answer.is_ok()
    }

    fn enter(&self, lock: usize, session: Session, handle: &RawLock) -> Hold {
        let (prepares, told_of_death) = (handle.setup_due(), handle.holder_died());
        let hold = Hold { worker: self.number, lock, session, prepares, told_of_death };
        self.referee.enter(hold);
        if session == Session::Exclusive && told_of_death {
            handle.mark_consistent().expect("a holder");
        }
        hold
    }

    fn linger(&mut self, once_in: u8) {
        if self.rng.u8(..once_in) == 0 {
            std::thread::sleep(self.moment(200));
        }
    }

    fn leave(&self, hold: Hold, handle: &mut RawLock) {
        self.referee.leave(hold);
        handle.finish_setup().expect("a holder");
        self.note(Doing::Leaving);
        handle.release().expect("a holder");
    }

    fn ask_pool(&mut self, pool: &mut RawPool, request: Request, ask: Ask) -> Result<(), Error> {
        let manner = self.rng.u8(..10);
        let request = match manner {
            0 => request.no_wait(),
            1 | 2 => request.timeout(self.moment(2000)),
            _ => request,
        };
        if pool.request(request, ask.count)? {
            return Ok(());
        }
        self.referee.lines.queue(ask);
        while !pool.wait(if manner == 3 { self.moment(500) } else { Duration::MAX })? {
            if manner == 3 {
                pool.cancel();
                return Err(Error::Timeout);
            }
        }
        Ok(())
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
