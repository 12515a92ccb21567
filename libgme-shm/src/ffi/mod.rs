//! The C interface. `include/gme.h` is its documentation.
//!
//! Every function here has the same contract: a pointer is null, or is what the header says and has not been closed.

#![allow(clippy::missing_safety_doc, reason = "the module's documentation has the one contract")]

mod codes;
#[cfg(test)]
mod header;

use std::cell::UnsafeCell;
use std::ffi::{c_char, c_int, c_void};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use codes::{Failure, report};

use crate::name::{self, Kind, MAX_PATH};
use crate::sys::unlikely;
use crate::{Client, Error, RawLock, Request};

/// `gme_lock`.
pub struct CLock {
    /// Catches a second thread that calls while the first waits. A swap would catch every race, and slow every call.
    in_call: AtomicBool,
    inner: UnsafeCell<Inner>,
}

struct Inner {
    raw: RawLock,
    terms: Terms,
    recovery: Option<(Recover, *mut c_void)>,
}

/// What `gme_set_recovery` takes.
type Recover = unsafe extern "C" fn(*mut c_void) -> c_int;

/// What a handle's later requests ask beyond their session and their timeout.
#[derive(Clone, Copy, Default)]
struct Terms {
    /// 0 for none.
    limit: u32,
    setup: bool,
}

impl Terms {
    #[inline(always)]
    fn of(self, request: Request, timeout_ns: i64) -> Request {
        let request = timeout(timeout_ns).map_or(request, |timeout| request.timeout(timeout));
        let request = if self.limit == 0 { request } else { request.limit(self.limit) };
        if self.setup { request.with_setup() } else { request }
    }
}

/// A negative timeout is none.
#[inline(always)]
fn timeout(nanos: i64) -> Option<Duration> {
    u64::try_from(nanos).ok().map(Duration::from_nanos)
}

/// The bytes of a C string, or one more than a name may have.
#[inline]
unsafe fn bytes<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: by the contract a pointer that is not null leads to a terminated string.
    (!text.is_null())
        .then(|| unsafe { std::slice::from_raw_parts(text.cast(), libc::strnlen(text, MAX_PATH + 1)) })
}

/// Whether a C string is `name`, or is null where there is none.
#[inline(always)]
unsafe fn spells(text: *const c_char, name: Option<&str>) -> bool {
    let Some(name) = name.filter(|_| !text.is_null()) else { return text.is_null() && name.is_none() };
    // SAFETY: `name` has no zero byte, so `strncmp` stays within both, and after a match so does the read.
    unsafe { libc::strncmp(text, name.as_ptr().cast(), name.len()) == 0 && text.add(name.len()).read() == 0 }
}

/// Runs `work` with sole access to the handle.
#[inline]
unsafe fn with(lock: *const CLock, work: impl FnOnce(&mut Inner) -> Result<c_int, Failure>) -> c_int {
    // SAFETY: the contract.
    let Some(lock) = (unsafe { lock.as_ref() }) else { return report(|| Err(Failure::Null)) };
    if unlikely(lock.in_call.load(Acquire)) {
        return report(|| Err(Failure::InUse));
    }
    lock.in_call.store(true, Relaxed);
    // SAFETY: the header has one thread at a time use a handle.
    let code = report(|| work(unsafe { &mut *lock.inner.get() }));
    lock.in_call.store(false, Release);
    code
}

/// Hands a new object to the caller, or null if `make` fails.
unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T, Failure>) -> c_int {
    report(|| {
        // SAFETY: the contract.
        let out = unsafe { out.as_mut() }.ok_or(Failure::Null)?;
        *out = std::ptr::null_mut();
        *out = Box::into_raw(Box::new(make()?));
        Ok(0)
    })
}

unsafe fn destroy<T>(object: *mut T) {
    if !object.is_null() {
        report(|| {
            // SAFETY: by the contract it came from `create`, and is not used again.
            drop(unsafe { Box::from_raw(object) });
            Ok(0)
        });
    }
}

#[inline]
fn done(result: Result<(), Error>) -> Result<c_int, Failure> {
    result.map(|()| 0).map_err(Failure::from)
}

fn span(nanos: i64) -> Result<Duration, Error> {
    u64::try_from(nanos)
        .map(Duration::from_nanos)
        .map_err(|_| Error::Invalid("a span of time cannot be negative"))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_connect(segment: *const c_char, out: *mut *mut Client) -> c_int {
    // SAFETY: the contract.
    unsafe {
        create(out, || match bytes(segment) {
            Some(name) => Ok(Client::attach(name::check(Kind::Segment, name)?)?),
            None => Ok(Client::connect()?),
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_disconnect(client: *mut Client) {
    // SAFETY: the contract.
    unsafe { destroy(client) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_open(client: *mut Client, lock: *const c_char, out: *mut *mut CLock) -> c_int {
    // SAFETY: the contract.
    unsafe {
        create(out, || {
            let (client, name) = client.as_ref().zip(bytes(lock)).ok_or(Failure::Null)?;
            let raw = client.open_raw(name::check(Kind::Lock, name)?)?;
            Ok(CLock {
                in_call: false.into(),
                inner: Inner { raw, terms: Terms::default(), recovery: None }.into(),
            })
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_is_held(client: *mut Client, lock: *const c_char) -> c_int {
    report(|| {
        // SAFETY: the contract.
        let (client, name) = unsafe { client.as_ref().zip(bytes(lock)) }.ok_or(Failure::Null)?;
        Ok(client.is_held(name::check(Kind::Lock, name)?)?.into())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_close(lock: *mut CLock) {
    // SAFETY: the contract. A handle that another thread is waiting on is left alone.
    unsafe {
        if with(lock, |_| Ok(0)) == 0 {
            destroy(lock);
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_acquire(lock: *mut CLock, session: *const c_char, timeout_ns: i64) -> c_int {
    let acquire = |it: &mut Inner| {
        if unlikely(it.recovery.is_some()) {
            // SAFETY: the contract.
            return unsafe { it.acquire_with_recovery(bytes(session), timeout_ns) };
        }
        // SAFETY: the contract.
        unsafe {
            if unlikely(!spells(session, it.raw.session())) {
                it.raw.choose_session(bytes(session))?;
            }
        }
        done(it.raw.acquire_in_session(it.terms.of(Request::exclusive(), timeout_ns)))
    };
    // SAFETY: the contract.
    unsafe { with(lock, acquire) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_previous_session(lock: *const CLock, buffer: *mut c_char, size: usize) -> c_int {
    let copy = |it: &mut Inner| {
        it.check_process()?;
        let name = it.raw.previous_session().unwrap_or_default();
        if buffer.is_null() {
            return Err(Failure::Null);
        }
        if name.len() >= size {
            return Err(Error::Invalid("the buffer is too small for the session's name").into());
        }
        // SAFETY: by the contract the buffer has `size` bytes, and that is enough.
        unsafe {
            buffer.copy_from_nonoverlapping(name.as_ptr().cast(), name.len());
            buffer.add(name.len()).write(0);
        }
        Ok(name.len() as c_int)
    };
    // SAFETY: the contract.
    unsafe { with(lock, copy) }
}

/// Defines functions whose one pointer is the handle.
macro_rules! on_handle {
    ($(fn $name:ident($it:ident: $handle:ty $(, $argument:ident: $type:ty)*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(lock: $handle $(, $argument: $type)*) -> c_int {
            let work = |$it: &mut Inner| $body;
            // SAFETY: the contract.
            unsafe { with(lock, work) }
        }
    )*};
}

on_handle! {
    fn gme_release(it: *mut CLock) { done(it.raw.release()) }
    fn gme_abandon(it: *mut CLock) { done(it.raw.abandon()) }
    fn gme_holder_died(it: *const CLock) { done(it.check_process()).map(|_| it.raw.holder_died().into()) }
    fn gme_mark_consistent(it: *mut CLock) { done(it.raw.mark_consistent()) }
    fn gme_setup_due(it: *const CLock) { done(it.check_process()).map(|_| it.raw.setup_due().into()) }
    fn gme_finish_setup(it: *mut CLock) { done(it.raw.finish_setup()) }
    fn gme_set_batch(it: *mut CLock, ns: i64) { done(it.raw.set_batch(Some(span(ns)?))) }
    fn gme_set_open_sessions(it: *mut CLock, enabled: c_int) { done(it.raw.set_open_sessions(enabled != 0)) }
    fn gme_set_patience(it: *mut CLock, ns: i64) {
        it.check_process()?;
        it.raw.set_patience(span(ns)?);
        Ok(0)
    }
    fn gme_set_limit(it: *mut CLock, holders: u32) {
        it.check_process()?;
        it.terms.limit = holders;
        Ok(0)
    }
    fn gme_set_setup(it: *mut CLock, offered: c_int) {
        it.check_process()?;
        it.terms.setup = offered != 0;
        Ok(0)
    }
    fn gme_set_recovery(it: *mut CLock, recover: Option<Recover>, context: *mut c_void) {
        it.check_process()?;
        it.recovery = recover.map(|recover| (recover, context));
        Ok(0)
    }
}

impl Inner {
    fn check_process(&self) -> Result<(), Error> {
        self.raw.check_process()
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
        self.raw
            .acquire_with_recovery(self.terms.of(Request::named(session), timeout_ns), recover)
            .map(|()| 0)
    }
}
