//! `gme_lock`, and the conditions on it.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::NonNull;

use super::boundary::{
    Checked, Terms, at_once, bytes, close, copy_out, create, done, on_handle, span, text, with,
};
use super::codes::Failure;
use crate::condition::Wake;
use crate::handle::session::Spelling;
use crate::name::{self, Kind};
use crate::{Client, Error, RawLock};

pub(super) type CLock = Checked<Lock>;
pub(super) type Recover = unsafe extern "C" fn(*mut c_void) -> c_int;

pub struct Lock {
    raw: RawLock,
    terms: Terms,
    recovery: Option<(Recover, *mut c_void)>,
}

impl Lock {
    /// The handle, for a call that cannot fail by itself in a forked child.
    fn own(&mut self) -> Result<&mut Self, Error> {
        self.raw.check_process().map(|()| self)
    }

    #[inline(never)]
    unsafe fn acquire_with_recovery(
        &mut self,
        session: Option<&[u8]>,
        timeout_ns: i64,
    ) -> Result<c_int, Failure> {
        // SAFETY: by the contract the function may be called with its context.
        let recover = || match self.recovery.map_or(0, |(recover, context)| unsafe { recover(context) }) {
            0 => Ok(()),
            _ => Err(Failure::Recovery),
        };
        self.raw.acquire_with_recovery(self.terms.request(session, timeout_ns), recover).map(|()| 0)
    }
}

/// A terminated string, which lasts for the call that it was passed to.
#[derive(Clone, Copy)]
struct CText(NonNull<c_char>);

impl Spelling for CText {
    #[inline(always)]
    fn spells(self, name: &str) -> bool {
        let text = self.0.as_ptr();
        // SAFETY: `name` has no zero byte, so `strncmp` stays within both, and after a match so does the read.
        unsafe {
            libc::strncmp(text, name.as_ptr().cast(), name.len()) == 0 && text.add(name.len()).read() == 0
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_open(client: *mut Client, lock: *const c_char, out: *mut *mut CLock) -> c_int {
    // SAFETY: the contract.
    unsafe {
        create(out, || {
            let (client, name) = client.as_ref().zip(bytes(lock)).ok_or(Failure::Null)?;
            let raw = client.open_raw(name::check(Kind::Lock, name)?)?;
            Ok(Checked::new(Lock { raw, terms: Terms::new(0, false), recovery: None }))
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_close(lock: *mut CLock) {
    // SAFETY: the contract.
    unsafe { close(lock) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_acquire(lock: *mut CLock, session: *const c_char, timeout_ns: i64) -> c_int {
    let again = |it: &mut Lock| {
        let (session, terms) =
            (NonNull::new(session.cast_mut()).map(CText), it.terms.request(None, -1).terms);
        it.recovery.is_none() && it.raw.handle.enter_again(session, terms)
    };
    // SAFETY: the contract.
    unsafe { if at_once(lock, again) { 0 } else { acquire(lock, session, timeout_ns) } }
}

#[inline(never)]
unsafe extern "C" fn acquire(lock: *mut CLock, session: *const c_char, timeout_ns: i64) -> c_int {
    // SAFETY: the contract.
    unsafe {
        with(lock, |it| match it.recovery {
            Some(_) => it.acquire_with_recovery(bytes(session), timeout_ns),
            None => done(it.raw.acquire(it.terms.request(bytes(session), timeout_ns))),
        })
    }
}

on_handle! { Lock:
    fn gme_release(it: *mut CLock) { done(it.raw.release()) }
    fn gme_abandon(it: *mut CLock) { done(it.raw.abandon()) }
    fn gme_downgrade(it: *mut CLock, session: *const c_char) { done(it.raw.downgrade(text("session", session)?)) }
    fn gme_try_upgrade(it: *mut CLock) { if it.raw.try_upgrade()? { Ok(0) } else { Err(Error::Timeout.into()) } }
    fn gme_holder_died(it: *const CLock) { Ok(it.own()?.raw.holder_died().into()) }
    fn gme_mark_consistent(it: *mut CLock) { done(it.raw.mark_consistent()) }
    fn gme_setup_due(it: *const CLock) { Ok(it.own()?.raw.setup_due().into()) }
    fn gme_previous_session(it: *const CLock, buffer: *mut c_char, size: usize) {
        copy_out(&it.own()?.raw.previous_session().unwrap_or_default(), buffer, size)
    }
    fn gme_finish_setup(it: *mut CLock) { done(it.raw.finish_setup()) }

    fn gme_set_batch(it: *mut CLock, ns: i64) { done(it.raw.set_batch(Some(span(ns)?))) }
    fn gme_set_open_sessions(it: *mut CLock, enabled: c_int) { done(it.raw.set_open_sessions(enabled != 0)) }
    fn gme_set_patience(it: *mut CLock, ns: i64) {
        it.own()?.raw.set_patience(span(ns)?);
        Ok(0)
    }
    fn gme_set_auto_patience(it: *mut CLock) {
        it.own()?.raw.set_auto_patience();
        Ok(0)
    }
    fn gme_set_lock_auto_patience(it: *mut CLock, enabled: c_int) { done(it.raw.set_lock_auto_patience(enabled != 0)) }
    fn gme_set_limit(it: *mut CLock, holders: u32) {
        it.own()?.terms = Terms::new(holders, it.terms.setup);
        Ok(0)
    }
    fn gme_set_setup(it: *mut CLock, offered: c_int) {
        it.own()?.terms = Terms::new(it.terms.limit, offered != 0);
        Ok(0)
    }
    fn gme_set_recovery(it: *mut CLock, recover: Option<Recover>, context: *mut c_void) {
        it.own()?.recovery = recover.map(|recover| (recover, context));
        Ok(0)
    }

    fn gme_wait(it: *mut CLock, condition: *const c_char, timeout_ns: i64) {
        match it.raw.wait_for_notice(text("condition", condition)?, span(timeout_ns).ok())? {
            Wake::TimedOut => Err(Error::Timeout.into()),
            Wake::Notified | Wake::Spurious => Ok(0),
        }
    }
    fn gme_notify_one(it: *mut CLock, condition: *const c_char) {
        Ok(it.raw.notify_one(text("condition", condition)?)?.into())
    }
    fn gme_notify_all(it: *mut CLock, condition: *const c_char) {
        Ok(it.raw.notify_all(text("condition", condition)?)? as c_int)
    }
}
