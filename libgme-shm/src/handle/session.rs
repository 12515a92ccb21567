//! Which session a handle asks for, and which one the lock served last.

use crate::error::Error;
use crate::handle::Handle;
use crate::name::{self, Kind, MAX_NAME};
use crate::segment::format::layout::Key;

/// The session that a handle named last, so that naming it again costs a comparison.
pub(crate) struct Session {
    name: String,
    key: Key,
    /// What `served` holds once the handle has entered: that key, or none for an exclusive request.
    pub served: Key,
}

impl Session {
    pub fn new() -> Self {
        Self { name: String::with_capacity(MAX_NAME), key: Key::default(), served: Key::default() }
    }
}

impl Handle {
    /// The session of the last request; empty for exclusive.
    #[inline]
    pub fn session(&self) -> &str {
        if self.key.is_exclusive() { "" } else { &self.session.name }
    }

    /// Sets the session of the next request.
    #[inline(always)]
    pub fn choose_session(&mut self, session: Option<&[u8]>) -> Result<(), Error> {
        let known = session.is_none_or(|name| !name.is_empty() && name == self.session.name.as_bytes());
        if known && session.is_none() == self.key.is_exclusive() {
            return Ok(());
        }
        self.check_idle()?;
        if let Some(name) = session.filter(|_| !known) {
            self.learn_session(name)?;
        }
        self.session.served = if session.is_some() { self.session.key } else { Key::default() };
        self.key = if session.is_some() { self.session.key } else { Key::exclusive(self.place.seat_id) };
        self.seat().key.store(self.key);
        Ok(())
    }

    #[inline(never)]
    fn learn_session(&mut self, name: &[u8]) -> Result<(), Error> {
        let name = name::check(Kind::Session, name)?;
        self.session.key = self.at().key(name);
        self.session.name.clear();
        self.session.name.push_str(name);
        self.seat().session.write(name);
        Ok(())
    }

    /// Notes that the lock serves this holder's session, and says whether that is a switch. Only holders write these
    /// words, and those who hold together write the same.
    #[inline]
    pub(crate) fn record_served(&self) -> bool {
        let lock = self.lock();
        if lock.served.load() == self.session.served {
            return false;
        }
        if !self.key.is_exclusive() {
            lock.served_name.write(self.session());
        }
        lock.served.store(self.session.served);
        lock.switches.count(1);
        true
    }
}
