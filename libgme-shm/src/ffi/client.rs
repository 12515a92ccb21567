//! `gme_client`.

use std::ffi::{c_char, c_int};

use super::boundary::{bytes, create, destroy, text};
use super::codes::{Failure, report};
use crate::Client;
use crate::name::{self, Kind};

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
pub unsafe extern "C" fn gme_is_held(client: *mut Client, lock: *const c_char) -> c_int {
    // SAFETY: the contract.
    report(|| unsafe { Ok(client.as_ref().ok_or(Failure::Null)?.is_held(text("lock", lock)?)?.into()) })
}
