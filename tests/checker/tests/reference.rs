//! The library as it ships, on a real segment, against a lock too plain to be wrong. One thread drives all handles.

use std::collections::VecDeque;
use std::time::Duration;

use gme_shm::admin::{Capacity, Scratch};
use gme_shm::{Client, Error, RawLock, Request};
use proptest::prelude::*;

const HANDLES: usize = 5;
/// Enough undisturbed passages to have a session opened.
const BURST: usize = 100;

#[derive(Clone, Copy, Debug)]
struct Ask {
    handle: usize,
    session: Option<&'static str>,
    limit: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
enum Call {
    Request(Ask),
    Try(Ask),
    Burst(Ask),
    Cancel(usize),
    Release(usize),
    Abandon(usize),
    MarkConsistent(usize),
    Reopen(usize),
}

#[derive(Default)]
struct Reference {
    holders: Vec<Ask>,
    waiters: VecDeque<Ask>,
    marked: bool,
}

impl Reference {
    fn fits(&self, ask: Ask) -> bool {
        self.holders.iter().all(|holder| ask.session.is_some() && holder.session == ask.session)
            && ask.limit.is_none_or(|limit| self.holders.len() < limit as usize)
    }

    fn holds(&self, handle: usize) -> bool {
        self.holders.iter().any(|ask| ask.handle == handle)
    }

    fn waits(&self, handle: usize) -> bool {
        self.waiters.iter().any(|ask| ask.handle == handle)
    }

    fn remove(&mut self, handle: usize) {
        self.holders.retain(|ask| ask.handle != handle);
        self.waiters.retain(|ask| ask.handle != handle);
    }

    fn admit(&mut self) {
        while self.waiters.front().is_some_and(|&ask| self.fits(ask)) {
            self.holders.extend(self.waiters.pop_front());
        }
    }
}

impl Ask {
    fn request(self) -> Request<'static> {
        let request = self.session.map_or(Request::exclusive(), Request::session);
        self.limit.map_or(request, |limit| request.limit(limit))
    }
}

struct Pair {
    client: Client,
    locks: Vec<RawLock>,
    reference: Reference,
}

impl Pair {
    fn apply(&mut self, call: Call) {
        let Self { client, locks, reference } = self;
        match call {
            Call::Request(ask) | Call::Try(ask) | Call::Burst(ask)
                if reference.holds(ask.handle) || reference.waits(ask.handle) =>
            {
                assert!(matches!(locks[ask.handle].request(ask.request()), Err(Error::AlreadyHeld)));
            }
            Call::Request(ask) => {
                locks[ask.handle].request(ask.request()).unwrap();
                reference.waiters.push_back(ask);
            }
            Call::Try(ask) | Call::Burst(ask) if !reference.waiters.is_empty() || !reference.fits(ask) => {
                assert!(matches!(locks[ask.handle].acquire(ask.request().no_wait()), Err(Error::Timeout)));
            }
            Call::Try(ask) => {
                locks[ask.handle].acquire(ask.request().no_wait()).unwrap();
                reference.holders.push(ask);
            }
            Call::Burst(ask) => {
                for _ in 0..BURST {
                    locks[ask.handle].acquire(ask.request().timeout(Duration::from_secs(30))).unwrap();
                    locks[ask.handle].release().unwrap();
                }
            }
            Call::Cancel(handle) => {
                locks[handle].cancel();
                reference.waiters.retain(|ask| ask.handle != handle);
            }
            Call::Release(handle) | Call::Abandon(handle) | Call::MarkConsistent(handle)
                if !reference.holds(handle) =>
            {
                assert!(matches!(locks[handle].release(), Err(Error::NotHeld)));
                assert!(matches!(locks[handle].abandon(), Err(Error::NotHeld)));
                assert!(matches!(locks[handle].mark_consistent(), Err(Error::NotHeld)));
            }
            Call::Release(handle) => {
                locks[handle].release().unwrap();
                reference.remove(handle);
            }
            Call::Abandon(handle) => {
                locks[handle].abandon().unwrap();
                reference.remove(handle);
                reference.marked = true;
            }
            Call::MarkConsistent(handle) => {
                // The comparison after the last call has told this handle of every death.
                locks[handle].mark_consistent().unwrap();
                reference.marked = false;
            }
            Call::Reopen(handle) => {
                locks[handle] = client.open_raw("x").unwrap();
                reference.remove(handle);
            }
        }
        reference.admit();
    }

    /// Lets every pending request take up its grant and pass it on, and compares the two locks.
    fn compare(&mut self) {
        // A handle with nothing pending gives an error, and changes nothing.
        while self.locks.iter_mut().any(|lock| matches!(lock.wait(Duration::ZERO), Ok(true))) {}
        for (handle, lock) in self.locks.iter_mut().enumerate() {
            assert_eq!(lock.is_held(), self.reference.holds(handle), "whether {handle} holds");
            let pending = matches!(lock.wait(Duration::ZERO), Ok(false));
            assert_eq!(pending, self.reference.waits(handle), "whether {handle} waits");
            assert_eq!(lock.holder_died(), self.reference.marked);
        }
        let status = self.client.snapshot().locks.remove(0);
        let shown: Vec<_> =
            status.waiters.iter().map(|party| (party.session.as_deref(), party.limit)).collect();
        assert_eq!(
            shown,
            self.reference.waiters.iter().map(|ask| (ask.session, ask.limit)).collect::<Vec<_>>()
        );
        assert_eq!(status.holders.len(), self.reference.holders.len());
    }
}

fn call() -> impl Strategy<Value = Call> {
    let session = prop::sample::select(&[None, Some("a"), Some("a"), Some("a"), Some("b")][..]);
    let ask = (0..HANDLES, session, prop::option::weighted(0.15, 1..4u32))
        .prop_map(|(handle, session, limit)| Ask { handle, session, limit });
    prop_oneof![
        6 => ask.clone().prop_map(Call::Request),
        2 => ask.clone().prop_map(Call::Try),
        2 => ask.prop_map(Call::Burst),
        2 => (0..HANDLES).prop_map(Call::Cancel),
        10 => (0..HANDLES).prop_map(Call::Release),
        1 => (0..HANDLES).prop_map(Call::Abandon),
        1 => (0..HANDLES).prop_map(Call::MarkConsistent),
        1 => (0..HANDLES).prop_map(Call::Reopen),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_lock_does_what_the_reference_does(calls in prop::collection::vec(call(), 1..80)) {
        let segment = Scratch::new(Capacity { locks: 1, seats: HANDLES as u32 + 1 }).unwrap();
        let client = segment.connect().unwrap();
        let locks = (0..HANDLES).map(|_| client.open_raw("x").unwrap()).collect();
        let mut pair = Pair { client, locks, reference: Reference::default() };
        for call in calls {
            pair.apply(call);
            pair.compare();
        }
    }
}
