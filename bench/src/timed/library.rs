//! gme's C shared library, as a program in any language would call it.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::ptr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use libloading::Library;

use super::outcome::CannotRun;
use super::worker::Handle;
use super::workload::Request;

const GME_TIMEOUT: c_int = -1;
const FOREVER: i64 = -1;

type Opaque = *mut c_void;

/// The functions of `gme.h` that the benchmark calls.
#[derive(Clone, Copy)]
pub struct Api {
    connect: unsafe extern "C" fn(*const c_char, *mut Opaque) -> c_int,
    open: unsafe extern "C" fn(Opaque, *const c_char, *mut Opaque) -> c_int,
    acquire: unsafe extern "C" fn(Opaque, *const c_char, i64) -> c_int,
    release: unsafe extern "C" fn(Opaque) -> c_int,
    set_patience: unsafe extern "C" fn(Opaque, i64) -> c_int,
    /// An older library, measured for comparison, has none.
    set_auto_patience: Option<unsafe extern "C" fn(Opaque) -> c_int>,
    set_limit: unsafe extern "C" fn(Opaque, u32) -> c_int,
    set_open_sessions: unsafe extern "C" fn(Opaque, c_int) -> c_int,
    close: unsafe extern "C" fn(Opaque),
    disconnect: unsafe extern "C" fn(Opaque),
    strerror: unsafe extern "C" fn(c_int) -> *const c_char,
}

impl Api {
    /// Loads the library for good.
    pub fn load(path: &Path) -> Result<Self> {
        // SAFETY: the library is gme's, and the fields have the types that `gme.h` declares. It is never
        // unloaded, so the pointers stay valid.
        let load = || unsafe {
            let library: &Library = Box::leak(Box::new(Library::new(path)?));
            anyhow::Ok(Self {
                connect: *library.get(b"gme_connect")?,
                open: *library.get(b"gme_open")?,
                acquire: *library.get(b"gme_acquire")?,
                release: *library.get(b"gme_release")?,
                set_patience: *library.get(b"gme_set_patience")?,
                set_auto_patience: library.get(b"gme_set_auto_patience").ok().map(|symbol| *symbol),
                set_limit: *library.get(b"gme_set_limit")?,
                set_open_sessions: *library.get(b"gme_set_open_sessions")?,
                close: *library.get(b"gme_close")?,
                disconnect: *library.get(b"gme_disconnect")?,
                strerror: *library.get(b"gme_strerror")?,
            })
        };
        load().with_context(|| format!("cannot load {}", path.display()))
    }

    /// Attaches the calling process to `segment`.
    pub fn connect(self, segment: &str) -> Result<Client> {
        let (name, mut client) = (CString::new(segment)?, ptr::null_mut());
        // SAFETY: both pointers are valid.
        self.check("gme_connect", unsafe { (self.connect)(name.as_ptr(), &mut client) })?;
        Ok(Client { api: self, client })
    }

    #[inline(always)]
    fn check(&self, call: &str, code: c_int) -> Result<()> {
        if code == 0 { Ok(()) } else { Err(self.error(call, code)) }
    }

    #[cold]
    fn error(&self, call: &str, code: c_int) -> anyhow::Error {
        // SAFETY: every code has a static message.
        anyhow!("{call}: {}", unsafe { CStr::from_ptr((self.strerror)(code)) }.to_string_lossy())
    }
}

/// A `gme_client`.
pub struct Client {
    api: Api,
    client: Opaque,
}

// SAFETY: the library lets any number of threads open handles on one client.
unsafe impl Sync for Client {}

impl Client {
    /// Opens a handle on the lock `name`.
    pub fn open(&self, name: &CStr) -> Result<Seat<'_>> {
        let mut lock = ptr::null_mut();
        // SAFETY: the client is connected, and the other pointers are valid.
        let code = unsafe { (self.api.open)(self.client, name.as_ptr(), &mut lock) };
        self.api.check("gme_open", code)?;
        Ok(Seat { api: self.api, lock, _client: self })
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // SAFETY: the client is connected, and its handles, which borrow it, are closed.
        unsafe { (self.api.disconnect)(self.client) }
    }
}

/// A `gme_lock`.
pub struct Seat<'a> {
    api: Api,
    lock: Opaque,
    _client: &'a Client,
}

impl Seat<'_> {
    #[inline(always)]
    fn acquire(&mut self, request: &Request, timeout_ns: i64) -> c_int {
        let session = request.name.as_deref().map_or(ptr::null(), CStr::as_ptr);
        // SAFETY: the handle is open, and the session is null or a C string.
        unsafe { (self.api.acquire)(self.lock, session, timeout_ns) }
    }

    /// Calls `gme_set_patience`.
    pub fn set_patience(&mut self, patience: Duration) -> Result<()> {
        // SAFETY: the handle is open.
        self.api
            .check("gme_set_patience", unsafe { (self.api.set_patience)(self.lock, nanoseconds(patience)) })
    }

    /// Calls `gme_set_auto_patience`.
    pub fn set_auto_patience(&mut self) -> Result<()> {
        let call = self
            .api
            .set_auto_patience
            .ok_or_else(|| CannotRun("this library has no automatic patience".into()))?;
        // SAFETY: the handle is open.
        self.api.check("gme_set_auto_patience", unsafe { call(self.lock) })
    }

    /// Calls `gme_set_limit`.
    pub fn set_limit(&mut self, holders: u32) -> Result<()> {
        // SAFETY: the handle is open.
        self.api.check("gme_set_limit", unsafe { (self.api.set_limit)(self.lock, holders) })
    }

    /// Turns the lock's open sessions off.
    pub fn forbid_open_sessions(&mut self) -> Result<()> {
        // SAFETY: the handle is open.
        self.api.check("gme_set_open_sessions", unsafe { (self.api.set_open_sessions)(self.lock, 0) })
    }

    /// Waits at most `timeout`, and tells whether it entered.
    pub fn enter_within(&mut self, request: &Request, timeout: Duration) -> Result<bool> {
        match self.acquire(request, nanoseconds(timeout)) {
            GME_TIMEOUT => Ok(false),
            code => self.api.check("gme_acquire", code).map(|()| true),
        }
    }
}

impl Handle for Seat<'_> {
    #[inline(always)]
    fn enter(&mut self, request: &Request) -> Result<()> {
        let code = self.acquire(request, FOREVER);
        self.api.check("gme_acquire", code)
    }

    #[inline(always)]
    fn leave(&mut self) -> Result<()> {
        // SAFETY: the handle is open.
        self.api.check("gme_release", unsafe { (self.api.release)(self.lock) })
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { (self.api.close)(self.lock) }
    }
}

fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}
