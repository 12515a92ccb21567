//! `gme_pool`.

use std::ffi::{CString, c_char, c_int, c_void};
use std::time::Duration;

use super::boundary::{Checked, Terms, bytes, close, copy_out, create, done, on_handle, text, with};
use super::codes::Failure;
use crate::pool::{Member, parse_items};
use crate::{Client, Error, RawPool, Request};

pub(super) type CPool = Checked<Pool>;
pub(super) type RecoverItem = unsafe extern "C" fn(*mut c_void, *const c_char) -> c_int;

pub struct Pool {
    raw: RawPool,
    terms: Terms,
    recovery: Option<(RecoverItem, *mut c_void)>,
}

impl Pool {
    fn member(&mut self, position: usize) -> Result<&mut Member, Error> {
        let missing =
            if self.raw.is_held() { Error::Invalid("fewer members are held") } else { Error::NotHeld };
        self.raw.members_mut().get_mut(position).ok_or(missing)
    }

    unsafe fn acquire(&mut self, request: Request, count: usize) -> Result<c_int, Failure> {
        let Some((recover, context)) = self.recovery else { return done(self.raw.acquire(request, count)) };
        let mut entered = self.raw.request_with_recovery(request, count)?;
        loop {
            while !entered {
                entered = self.raw.wait(Duration::MAX)?;
            }
            if !self.raw.recovery_due() {
                return Ok(0);
            }
            let marked = self.raw.members().iter().filter(|member| member.holder_died());
            let mut items = marked.map(|member| CString::new(member.item()).unwrap_or_default());
            // SAFETY: by the contract the function may be called with its context.
            if items.any(|item| unsafe { recover(context, item.as_ptr()) } != 0) {
                return done(self.raw.release()).and(Err(Failure::Recovery));
            }
            entered = self.raw.finish_recovery()?;
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_pool_open(
    client: *mut Client,
    prefix: *const c_char,
    items: *const c_char,
    out: *mut *mut CPool,
) -> c_int {
    // SAFETY: the contract.
    unsafe {
        create(out, || {
            let client = client.as_ref().ok_or(Failure::Null)?;
            let raw = client.open_raw_pool(text("lock", prefix)?, parse_items(text("lock", items)?)?)?;
            Ok(Checked::new(Pool { raw, terms: Terms::new(0, false), recovery: None }))
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn gme_pool_close(pool: *mut CPool) {
    // SAFETY: the contract.
    unsafe { close(pool) }
}

on_handle! { Pool:
    fn gme_pool_acquire(it: *mut CPool, session: *const c_char, count: usize, timeout_ns: i64) {
        it.acquire(it.terms.request(bytes(session), timeout_ns), count)
    }
    fn gme_pool_item(it: *const CPool, position: usize, buffer: *mut c_char, size: usize) {
        copy_out(it.member(position)?.item(), buffer, size)
    }
    fn gme_pool_release(it: *mut CPool) { done(it.raw.release()) }
    fn gme_pool_abandon(it: *mut CPool) { done(it.raw.abandon()) }
    fn gme_pool_holder_died(it: *const CPool, position: usize) { Ok(it.member(position)?.holder_died().into()) }
    fn gme_pool_setup_due(it: *const CPool, position: usize) { Ok(it.member(position)?.setup_due().into()) }
    fn gme_pool_finish_setup(it: *mut CPool, position: usize) { done(it.member(position)?.finish_setup()) }

    fn gme_pool_set_limit(it: *mut CPool, holders: u32) {
        it.terms = Terms::new(holders, it.terms.setup);
        Ok(0)
    }
    fn gme_pool_set_setup(it: *mut CPool, offered: c_int) {
        it.terms = Terms::new(it.terms.limit, offered != 0);
        Ok(0)
    }
    fn gme_pool_set_recovery(it: *mut CPool, recover: Option<RecoverItem>, context: *mut c_void) {
        it.recovery = recover.map(|recover| (recover, context));
        Ok(0)
    }
}
