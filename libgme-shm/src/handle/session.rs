//! What a handle last wrote into its seat about its request, so that asking the same again costs a comparison.

use crate::error::Error;
use crate::name::{self, Kind, MAX_NAME};
use crate::route::Route;
use crate::segment::format::layout::Key;
use crate::segment::format::words::Terms;
use crate::sys::{Nanos, hooks};

pub(super) struct Session {
    /// The session named last, even if an exclusive request has come since.
    name: String,
    key: Key,
    /// The second in which the seat last described a request, if that was a plain one.
    described: Option<u64>,
}

impl Session {
    pub fn new() -> Self {
        Self { name: String::with_capacity(MAX_NAME), key: Key::default(), described: None }
    }

    /// The session of the last request; empty for exclusive.
    #[inline(always)]
    pub fn name(&self, route: &Route) -> &str {
        if route.is_exclusive() { "" } else { &self.name }
    }

    #[inline(always)]
    fn knows(&self, name: &[u8]) -> bool {
        !name.is_empty() && name == self.name.as_bytes()
    }

    #[inline(always)]
    pub fn is_chosen(&self, route: &Route, session: Option<&[u8]>) -> bool {
        session.is_none_or(|name| self.knows(name)) && session.is_none() == route.is_exclusive()
    }

    /// Sets the session of the next request.
    #[inline(never)]
    pub fn choose(&mut self, route: &mut Route, session: Option<&[u8]>) -> Result<(), Error> {
        if let Some(name) = session.filter(|name| !self.knows(name)) {
            let name = name::check(Kind::Session, name)?;
            self.key = route.at().key(name);
            self.name.clear();
            self.name.push_str(name);
            route.seat().session.write(name);
        }
        route.set_session(session.map(|_| self.key));
        Ok(())
    }

    /// Whether the seat describes a plain request of this very second. Reading even the coarse clock would be a third
    /// of an uncontended passage, so a seat's age may be a second too great.
    #[inline(always)]
    pub fn is_described(&self) -> bool {
        self.described == Some(hooks::second())
    }

    /// Writes the request into the idle seat, where nobody reads it yet.
    #[inline]
    pub fn describe(&mut self, route: &Route, terms: Terms, now: Nanos) {
        route.seat().since.store(now);
        route.seat().terms.store(terms);
        self.described = terms.is_empty().then(hooks::second);
    }

    /// Notes that the lock serves this holder's session, and says whether that is a switch. Only holders write these
    /// words, and those who hold together write the same.
    #[inline(always)]
    pub fn record_served(&self, route: &Route) -> bool {
        let switches = route.lock().served.load() != route.served();
        if switches {
            self.record_switch(route);
        }
        switches
    }

    #[inline(never)]
    fn record_switch(&self, route: &Route) {
        let lock = route.lock();
        if !route.is_exclusive() {
            lock.served_name.write(&self.name);
        }
        lock.served.store(route.served());
        lock.switches.count(1);
    }
}
