//! What a handle last wrote into its seat about its request, so that asking the same again costs a comparison.

use crate::error::Error;
use crate::name::{self, Kind, MAX_NAME};
use crate::route::Route;
use crate::segment::format::layout::Key;
use crate::segment::format::text::Packed;
use crate::segment::format::words::Terms;
use crate::sys::{Nanos, hooks};

pub(super) struct Session {
    /// The last two sessions that were named, and which of them came last, even if an exclusive request has come since.
    known: [Known; 2],
    last: bool,
    /// The second in which the seat last described a request, and its terms, if an open lock would do for those.
    described: Option<(u64, Terms)>,
}

/// A name that has been checked, hashed and packed; or an empty one.
struct Known {
    name: String,
    key: Key,
    packed: Packed<32>,
}

/// A session's name as its caller has it, which may be cheaper to compare than to measure.
pub(crate) trait Spelling: Copy {
    /// `name` is not empty, and has no control character.
    fn spells(self, name: &str) -> bool;
}

impl Spelling for &[u8] {
    #[inline(always)]
    fn spells(self, name: &str) -> bool {
        self == name.as_bytes()
    }
}

impl Known {
    #[inline(always)]
    fn is(&self, name: impl Spelling) -> bool {
        !self.name.is_empty() && name.spells(&self.name)
    }
}

/// Whether these terms are a cap and no more. A request on them may enter a lock that nobody else is in.
pub(super) fn is_cap_alone(terms: Terms) -> bool {
    terms.limit().is_some_and(|limit| limit > 0 && terms == Terms::empty().with_limit(limit))
}

impl Session {
    pub fn new() -> Self {
        let empty =
            || Known { name: String::with_capacity(MAX_NAME), key: Key::default(), packed: Packed::new() };
        Self { known: [empty(), empty()], last: false, described: None }
    }

    #[inline(always)]
    fn last(&self) -> &Known {
        &self.known[usize::from(self.last)]
    }

    /// The session of the last request; empty for exclusive.
    #[inline(always)]
    pub fn name(&self, route: &Route) -> &str {
        if route.is_exclusive() { "" } else { &self.last().name }
    }

    /// Sets the session of the next request, if it is exclusive or one of the last two, and says whether it is.
    #[inline(always)]
    pub fn recall(&mut self, route: &mut Route, session: Option<impl Spelling>) -> bool {
        match session {
            None if route.is_exclusive() => {}
            None => route.set_session(None),
            Some(name) if self.last().is(name) => {
                if route.is_exclusive() {
                    route.set_session(Some(self.last().key));
                }
            }
            Some(name) if self.known[usize::from(!self.last)].is(name) => self.take_the_other(route),
            Some(_) => return false,
        }
        true
    }

    /// Sets the session of the next request.
    #[inline(never)]
    pub fn choose(&mut self, route: &mut Route, session: Option<&[u8]>) -> Result<(), Error> {
        if !self.recall(route, session) {
            let name = name::check(Kind::Session, session.unwrap_or_default())?;
            let other = &mut self.known[usize::from(!self.last)];
            other.key = route.at().key(name);
            other.name.replace_range(.., name);
            other.packed.fill(name);
            self.take_the_other(route);
        }
        Ok(())
    }

    #[inline(never)]
    fn take_the_other(&mut self, route: &mut Route) {
        self.last = !self.last;
        route.seat().session.write_packed(&self.last().packed);
        route.set_session(Some(self.last().key));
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
            lock.served_name.write_packed(&self.last().packed);
        }
        lock.served.store(route.served());
        lock.switches.count(1);
    }
}
