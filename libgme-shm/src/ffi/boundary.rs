//! From C's pointers and numbers to Rust's values, and back.

use std::cell::UnsafeCell;
use std::ffi::{c_char, c_int};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::codes::{Failure, report};
use crate::name::MAX_PATH;
use crate::sys::unlikely;
use crate::{Error, Request};

/// A handle that is for one thread at a time.
pub struct Checked<T> {
    /// Catches a second thread that calls while the first waits. A swap would catch every race, and slow every call.
    in_call: AtomicBool,
    inner: UnsafeCell<T>,
}

impl<T> Checked<T> {
    pub(super) fn new(inner: T) -> Self {
        Self { in_call: false.into(), inner: inner.into() }
    }
}

/// Runs `work` with sole access to the handle.
#[inline]
pub(super) unsafe fn with<T>(
    handle: *const Checked<T>,
    work: impl FnOnce(&mut T) -> Result<c_int, Failure>,
) -> c_int {
    // SAFETY: the contract.
    let Some(handle) = (unsafe { handle.as_ref() }) else { return report(|| Err(Failure::Null)) };
    if unlikely(handle.in_call.load(Acquire)) {
        return report(|| Err(Failure::InUse));
    }
    handle.in_call.store(true, Relaxed);
    // SAFETY: the header has one thread at a time use a handle.
    let code = report(|| work(unsafe { &mut *handle.inner.get() }));
    handle.in_call.store(false, Release);
    code
}

/// Runs `work`, which cannot wait or fail, if the handle can be had. `false` leaves the call to [`with`].
#[inline(always)]
pub(super) unsafe fn at_once<T>(handle: *const Checked<T>, work: impl FnOnce(&mut T) -> bool) -> bool {
    // SAFETY: the contract.
    let handle = unsafe { handle.as_ref() }.filter(|handle| !handle.in_call.load(Acquire));
    // SAFETY: the header has one thread at a time use a handle.
    handle.is_some_and(|handle| report(|| Ok(work(unsafe { &mut *handle.inner.get() }).into())) == 1)
}

/// Defines functions whose first argument is a handle.
macro_rules! on_handle {
    ($inner:ty: $(fn $name:ident($it:ident: $handle:ty $(, $argument:ident: $type:ty)*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(handle: $handle $(, $argument: $type)*) -> c_int {
            // SAFETY: the contract, for the handle and for the pointers that the body reads.
            unsafe { with(handle, |$it: &mut $inner| $body) }
        }
    )*};
}
pub(super) use on_handle;

/// Hands a new object to the caller, or null if `make` fails.
pub(super) unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T, Failure>) -> c_int {
    report(|| {
        // SAFETY: the contract.
        let out = unsafe { out.as_mut() }.ok_or(Failure::Null)?;
        *out = std::ptr::null_mut();
        *out = Box::into_raw(Box::new(make()?));
        Ok(0)
    })
}

pub(super) unsafe fn destroy<T>(object: *mut T) {
    if !object.is_null() {
        report(|| {
            // SAFETY: by the contract it came from `create`, and is not used again.
            drop(unsafe { Box::from_raw(object) });
            Ok(0)
        });
    }
}

/// A handle that another thread is waiting on is left alone.
pub(super) unsafe fn close<T>(handle: *mut Checked<T>) {
    // SAFETY: the contract.
    unsafe {
        if with(handle, |_| Ok(0)) == 0 {
            destroy(handle);
        }
    }
}

/// The bytes of a C string, or one more than any name may have.
#[inline]
pub(super) unsafe fn bytes<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: by the contract a pointer that is not null leads to a terminated string.
    (!text.is_null())
        .then(|| unsafe { std::slice::from_raw_parts(text.cast(), libc::strnlen(text, MAX_PATH + 1)) })
}

/// A C string of any length, which must be there and be UTF-8.
pub(super) unsafe fn text<'a>(what: &'static str, text: *const c_char) -> Result<&'a str, Failure> {
    // SAFETY: by the contract a pointer that is not null leads to a terminated string.
    let text = (!text.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(text) }).ok_or(Failure::Null)?;
    Ok(text.to_str().map_err(|_| Error::BadName { what, problem: "is not UTF-8".into() })?)
}

/// Copies a name and its terminator, and returns its length.
pub(super) unsafe fn copy_out(name: &str, buffer: *mut c_char, size: usize) -> Result<c_int, Failure> {
    if buffer.is_null() {
        return Err(Failure::Null);
    }
    if name.len() >= size {
        return Err(Error::Invalid("the buffer is too small for the name").into());
    }
    // SAFETY: by the contract the buffer has `size` bytes, and that is enough.
    unsafe {
        buffer.copy_from_nonoverlapping(name.as_ptr().cast(), name.len());
        buffer.add(name.len()).write(0);
    }
    Ok(name.len() as c_int)
}

#[inline]
pub(super) fn done(result: Result<(), Error>) -> Result<c_int, Failure> {
    result.map(|()| 0).map_err(Failure::from)
}

pub(super) fn span(nanos: i64) -> Result<Duration, Error> {
    u64::try_from(nanos)
        .map(Duration::from_nanos)
        .map_err(|_| Error::Invalid("a span of time cannot be negative"))
}

/// What a handle's later requests ask beyond their session and their timeout.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    /// 0 for none.
    pub limit: u32,
    pub setup: bool,
    /// The two as a request, made when they change.
    request: Request<'static>,
}

impl Terms {
    pub fn new(limit: u32, setup: bool) -> Self {
        let request = if limit == 0 { Request::exclusive() } else { Request::exclusive().limit(limit) };
        Self { limit, setup, request: if setup { request.with_setup() } else { request } }
    }

    /// A negative timeout is none.
    #[inline(always)]
    pub fn request<'a>(&self, session: Option<&'a [u8]>, timeout_ns: i64) -> Request<'a> {
        Request { session, timeout: u64::try_from(timeout_ns).ok(), ..self.request }
    }
}
