//! What the simulated threads do, through the public interface, telling the referee before and after each call.

use std::time::Duration;

use fastrand::Rng;
use gme_sim::{Client, Error, RawLock, Request, Result, Retirement, sim};

use super::machine::Machine;
use super::referee::Ask;
use super::scenario::{Batching, Chance, LOCKS, SESSIONS, Scenario, pick, span};
use super::{MILLISECOND, Nanos};

pub struct Actor<'a> {
    pub machine: &'a Machine,
    pub thread: usize,
    pub client: Client,
    pub rng: Rng,
}

/// Gives the locks their settings. That pins them, so one for which there is no slot now never gets one.
pub fn preset(scenario: &Scenario, client: &Client) {
    if let Batching::Always(window) = scenario.batching {
        for lock in LOCKS[..scenario.locks].iter().filter_map(|name| client.open_raw(name).ok()) {
            lock.set_batch(Some(Duration::from_nanos(window))).expect("a segment in service");
        }
    }
}

fn request(ask: &Ask) -> Request<'static> {
    let mut request = ask.session.map_or(Request::exclusive(), Request::session);
    request = ask.timeout.map_or(request, |timeout| request.timeout(Duration::from_nanos(timeout)));
    request = ask.limit.map_or(request, |limit| request.limit(limit));
    request = ask.host.map_or(request, |client| request.joining(client));
    if ask.setup { request.with_setup() } else { request }
}

impl Actor<'_> {
    /// A client's thread: opens a lock, takes it a few times, closes it, and so on.
    pub fn work(mut self) {
        let scenario = &self.machine.scenario;
        let (mut left, mut session) = (scenario.passages, self.session());
        while left > 0 {
            left -= 1;
            let Some(mut lock) = self.open() else { continue };
            loop {
                if !self.hits(scenario.loyal) {
                    session = self.session();
                }
                self.configure(&lock);
                let ask = self.ask(session);
                let closing = left == 0 || self.hits(scenario.reopen);
                if self.acquire(&mut lock, ask, closing) {
                    self.hold(&mut lock, closing);
                }
                if closing {
                    break;
                }
                left -= 1;
                self.linger();
            }
            self.log("closes");
            self.machine.referee(|referee| referee.closing(self.thread));
            drop(lock);
            self.machine.referee(|referee| referee.ended(self.thread));
        }
    }

    /// The daemon: patrols and sweeps at odd moments, and perhaps retires the segment.
    pub fn serve(mut self) {
        for _ in 0..if self.machine.scenario.daemon { 6 } else { 0 } {
            self.machine.sleep(None, span(&mut self.rng));
            if self.rng.bool() {
                sim::patrol(&self.client);
            } else {
                sim::sweep(&self.client);
            }
        }
        if self.machine.scenario.retirement {
            self.machine.sleep(None, span(&mut self.rng).min(MILLISECOND));
            self.log("retires the segment");
            self.machine.referee(|referee| referee.retiring());
            sim::retire(&self.client);
            self.machine.referee(|referee| referee.retired());
            for _ in 0..8 {
                if sim::has_drained(&self.client) {
                    return self.machine.referee(|referee| referee.drained());
                }
                self.machine.sleep(None, span(&mut self.rng));
            }
        }
    }

    fn hits(&mut self, chance: Chance) -> bool {
        chance.hits(&mut self.rng)
    }

    fn log(&self, what: &str) {
        self.machine.log(self.thread, || what.into());
    }

    fn linger(&mut self) {
        if self.hits(self.machine.scenario.linger) {
            self.machine.sleep(None, span(&mut self.rng));
        } else {
            self.machine.idle();
        }
    }

    fn session(&mut self) -> Option<&'static str> {
        let scenario = &self.machine.scenario;
        (!self.hits(scenario.exclusive)).then(|| SESSIONS[self.rng.usize(..scenario.sessions)])
    }

    fn ask(&mut self, session: Option<&'static str>) -> Ask {
        let scenario = &self.machine.scenario;
        let timeout = self.hits(scenario.timeout).then(|| span(&mut self.rng));
        let patience = span(&mut self.rng);
        Ask {
            session,
            timeout: if self.hits(scenario.no_wait) { Some(0) } else { timeout },
            patience: if self.hits(scenario.patience) {
                pick(&mut self.rng, [patience, Nanos::MAX])
            } else {
                0
            },
            limit: self.hits(scenario.limit).then(|| self.rng.u32(1..=3)),
            setup: self.hits(scenario.setup),
            host: self.hits(scenario.host).then(|| self.rng.u64(2..2 + scenario.threads as u64)),
        }
    }

    /// The value of a call that may fail only because the segment is full or being replaced.
    fn accept<T>(&self, result: Result<T>) -> Option<T> {
        match &result {
            Ok(_) => {}
            Err(Error::OutOfLocks { .. }) if self.machine.scenario.always_has_a_slot() => {
                ensure!(false, "names: t{} found no slot for the only lock", self.thread);
            }
            Err(Error::OutOfSeats { .. } | Error::OutOfLocks { .. }) => self.machine.note("segment full"),
            Err(Error::Retired { why: Retirement::Replaced, .. }) => self.machine.referee(|it| it.refused()),
            Err(error) => ensure!(false, "errors: t{} was told: {error}", self.thread),
        }
        result.ok()
    }

    fn open(&mut self) -> Option<RawLock> {
        let index = self.rng.usize(..self.machine.scenario.locks);
        self.machine.log(self.thread, || format!("opens {} as client {}", LOCKS[index], self.client.id()));
        let lock = self.accept(self.client.open_raw(LOCKS[index]))?;
        self.machine.referee(|referee| referee.opened(self.thread, index, &lock));
        Some(lock)
    }

    fn configure(&mut self, lock: &RawLock) {
        if let Batching::Sometimes(window) = self.machine.scenario.batching {
            match self.rng.u8(..8) {
                0 | 1 => self.accept(lock.set_batch(Some(Duration::from_nanos(window)))),
                2 => self.accept(lock.set_batch(None)),
                3 => {
                    let enabled = self.rng.bool();
                    self.accept(lock.set_open_sessions(enabled))
                }
                _ => None,
            };
        }
    }

    /// Says whether the request entered. One that is given up is left pending if the handle is `closing`.
    fn acquire(&mut self, lock: &mut RawLock, ask: Ask, closing: bool) -> bool {
        let (machine, thread) = (self.machine, self.thread);
        let (on_bell, cancels) = (self.hits(machine.scenario.bell), self.hits(machine.scenario.cancel));
        let (waits, longest) =
            if cancels { (self.rng.u32(..3), span(&mut self.rng)) } else { (u32::MAX, Nanos::MAX) };
        if ask.patience == Nanos::MAX {
            lock.set_auto_patience()
        } else {
            lock.set_patience(Duration::from_nanos(ask.patience))
        }
        machine.log(thread, || format!("asks {ask:?}"));
        machine.referee(|referee| referee.began(thread, ask));
        let mut result = lock.request(request(&ask));
        for _ in 0..waits {
            match result {
                Ok(false) if on_bell => result = sim::wait_on_bell(lock, longest),
                Ok(false) => result = lock.wait(Duration::from_nanos(longest)),
                _ => break,
            }
        }
        machine.log(thread, || format!("gets {result:?}"));
        match result {
            Ok(true) => {
                machine.referee(|referee| referee.entered(thread, lock));
                return true;
            }
            Ok(false) if closing => return false,
            Ok(false) => lock.cancel(),
            Err(Error::Timeout) => machine.referee(|referee| referee.timed_out(thread)),
            Err(_) => drop(self.accept(result)),
        }
        machine.referee(|referee| referee.ended(thread));
        false
    }

    fn convert(&mut self, lock: &mut RawLock) {
        let (machine, thread) = (self.machine, self.thread);
        let session = SESSIONS[self.rng.usize(..machine.scenario.sessions)];
        let to = machine.referee(|referee| referee.converting(thread, session));
        machine.log(thread, || format!("converts to {to:?}"));
        let done = match to {
            Some(session) => self.accept(lock.downgrade(session)).is_some(),
            None => self.accept(lock.try_upgrade()) == Some(true),
        };
        machine.referee(|referee| referee.converted(thread, to, done));
        self.linger();
    }

    /// Holds the lock for a while. If the handle is `closing`, the release is left to that.
    fn hold(&mut self, lock: &mut RawLock, closing: bool) {
        let (machine, thread) = (self.machine, self.thread);
        if machine.referee(|_| lock.setup_due()) {
            self.linger();
            if self.rng.u8(..4) != 0 {
                self.log("finishes the set-up");
                machine.referee(|referee| referee.finishing_setup(thread));
                self.accept(lock.finish_setup());
            }
        }
        while self.hits(machine.scenario.convert) && !machine.referee(|_| lock.setup_due()) && self.rng.bool()
        {
            self.convert(lock);
        }
        let asked = machine.referee(|referee| referee.now);
        let died = lock.holder_died();
        let told = machine.referee(|referee| referee.told(thread, asked, died));
        self.linger();
        if died && self.rng.bool() {
            machine.referee(|referee| referee.clearing(thread, told));
            self.accept(lock.mark_consistent());
            machine.referee(|referee| referee.cleared(thread));
        }
        let abandons = self.hits(machine.scenario.abandon);
        if abandons || !closing {
            self.log(if abandons { "abandons" } else { "releases" });
            machine.referee(|referee| referee.leaving(thread, abandons));
            self.accept(if abandons { lock.abandon() } else { lock.release() });
            machine.referee(|referee| referee.ended(thread));
        }
    }
}
