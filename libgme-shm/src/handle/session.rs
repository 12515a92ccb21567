//! What a handle last wrote into its seat about its request, so that asking the same again costs a comparison.

use crate::error::Error;
use crate::name::{self, Kind, MAX_NAME};
use crate::route::Route;
use crate::segment::format::layout::Key;
use crate::segment::format::words::Terms;
use crate::sys::{Nanos, hooks};

pub(super) struct Session {
    /// The session named last, even if an exclusive request has come since; and the one before it.
    name: String,
    key: Key,
    earlier: (String, Key),
    /// The second in which the seat last described a request, and its terms, if an open lock would do for those.
    described: Option<(u64, Terms)>,
}

/// Whether these terms are a cap and no more. A request on them may enter a lock that nobody else is in.
pub(super) fn is_cap_alone(terms: Terms) -> bool {
    terms.limit().is_some_and(|limit| limit > 0 && terms == Terms::empty().with_limit(limit))
}

impl Session {
    pub fn new() -> Self {
        Self {
            name: String::with_capacity(MAX_NAME),
            key: Key::default(),
            earlier: (String::with_capacity(MAX_NAME), Key::default()),
            described: None,
        }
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
            let (earlier, key) = &mut self.earlier;
            if name.is_empty() || name != earlier.as_bytes() {
                let name = name::check(Kind::Session, name)?;
                *key = route.at().key(name);
                earlier.clear();
                earlier.push_str(name);
            }
            std::mem::swap(&mut self.name, earlier);
            std::mem::swap(&mut self.key, key);
            route.seat().session.write(&self.name);
        }
        route.set_session(session.map(|_| self.key));
        Ok(())
    }

    /// Whether the seat describes a request on these terms, of this very second. Reading even the coarse clock would be a third
    /// of an uncontended passage, so a seat's age may be a second too great.
    #[inline(always)]
    pub fn is_described(&self, terms: Terms) -> bool {
        self.described == Some((hooks::second(), terms))
    }

    /// Writes the request into the idle seat, where nobody reads it yet.
    #[inline]
    pub fn describe(&mut self, route: &Route, terms: Terms, now: Nanos) {
        route.seat().since.store(now);
        route.seat().terms.store(terms);
        self.described = (terms.is_empty() || is_cap_alone(terms)).then(|| (hooks::second(), terms));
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
