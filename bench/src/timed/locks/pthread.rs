//! The peers made of process-shared pthread objects.
//!
//! Every `unsafe` block here rests on the same facts: each object is initialised in place before any worker is
//! forked, and its mapping outlives every use.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, anyhow};
use libc::{PTHREAD_PROCESS_SHARED, c_int, pthread_cond_t, pthread_mutex_t, pthread_rwlock_t};
use nix::errno::Errno;

use crate::timed::outcome::CannotRun;
use crate::timed::sys::Shared;
use crate::timed::worker::{Arena, Handle};
use crate::timed::workload::Request;

/// Room for a C object.
struct Object<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> Default for Object<T> {
    fn default() -> Self {
        Self(UnsafeCell::new(MaybeUninit::zeroed()))
    }
}

impl<T> Object<T> {
    fn get(&self) -> *mut T {
        self.0.get().cast()
    }
}

#[inline(always)]
fn check(code: c_int) -> Result<()> {
    #[cold]
    fn error(code: c_int) -> anyhow::Error {
        match Errno::from_raw(code) {
            Errno::ENOTSUP => CannotRun("this system does not support it".into()).into(),
            errno => anyhow!("a pthread call failed: {errno}"),
        }
    }
    if code == 0 { Ok(()) } else { Err(error(code)) }
}

impl Object<pthread_mutex_t> {
    fn init(&self, robustness: c_int, protocol: c_int) -> Result<()> {
        let attributes = Object::default();
        // SAFETY: the attributes are initialised first, and nobody uses the mutex yet.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes.get()))?;
            check(libc::pthread_mutexattr_setpshared(attributes.get(), PTHREAD_PROCESS_SHARED))?;
            check(libc::pthread_mutexattr_setrobust(attributes.get(), robustness))?;
            check(libc::pthread_mutexattr_setprotocol(attributes.get(), protocol))?;
            check(libc::pthread_mutex_init(self.get(), attributes.get()))
        }
    }

    #[inline(always)]
    fn lock(&self) -> Result<()> {
        // SAFETY: see the module's note.
        let code = unsafe { libc::pthread_mutex_lock(self.get()) };
        if code == 0 { Ok(()) } else { self.recover(code) }
    }

    #[cold]
    fn recover(&self, code: c_int) -> Result<()> {
        if code != libc::EOWNERDEAD {
            return check(code);
        }
        // SAFETY: see the module's note. With this code the caller holds the mutex.
        check(unsafe { libc::pthread_mutex_consistent(self.get()) })
    }

    #[inline(always)]
    fn unlock(&self) -> Result<()> {
        // SAFETY: see the module's note. Callers hold the mutex.
        check(unsafe { libc::pthread_mutex_unlock(self.get()) })
    }
}

/// A mutex. It lets one process in, whatever the session.
pub struct Mutex(Shared<Object<pthread_mutex_t>>);

impl Mutex {
    /// One that survives its holder's death.
    pub fn robust() -> Result<Self> {
        Self::create(libc::PTHREAD_MUTEX_ROBUST, libc::PTHREAD_PRIO_NONE)
    }

    /// One that the kernel hands from holder to waiter.
    pub fn priority_inheriting() -> Result<Self> {
        Self::create(libc::PTHREAD_MUTEX_STALLED, libc::PTHREAD_PRIO_INHERIT)
    }

    fn create(robustness: c_int, protocol: c_int) -> Result<Self> {
        let mutex = Self(Shared::new()?);
        mutex.0.init(robustness, protocol)?;
        Ok(mutex)
    }
}

impl Arena for Mutex {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(&*self.0))
    }
}

impl Handle for &Object<pthread_mutex_t> {
    #[inline(always)]
    fn enter(&mut self, _: &Request) -> Result<()> {
        self.lock()
    }

    #[inline(always)]
    fn leave(&mut self) -> Result<()> {
        self.unlock()
    }
}

/// A readers-writer lock, with the C library's default preference.
pub struct RwLock {
    lock: Shared<Object<pthread_rwlock_t>>,
    readers: bool,
}

impl RwLock {
    /// Makes one. If `readers` is set, requests for a session share it.
    pub fn create(readers: bool) -> Result<Self> {
        let (lock, attributes) = (Shared::<Object<_>>::new()?, Object::default());
        // SAFETY: the attributes are initialised first, and nobody uses the lock yet.
        unsafe {
            check(libc::pthread_rwlockattr_init(attributes.get()))?;
            check(libc::pthread_rwlockattr_setpshared(attributes.get(), PTHREAD_PROCESS_SHARED))?;
            check(libc::pthread_rwlock_init(lock.get(), attributes.get()))?;
        }
        Ok(Self { lock, readers })
    }
}

impl Arena for RwLock {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(RwHandle { lock: &self.lock, readers: self.readers }))
    }
}

struct RwHandle<'a> {
    lock: &'a Object<pthread_rwlock_t>,
    readers: bool,
}

impl Handle for RwHandle<'_> {
    #[inline(always)]
    fn enter(&mut self, request: &Request) -> Result<()> {
        let reads = self.readers && !request.is_exclusive();
        let lock = if reads { libc::pthread_rwlock_rdlock } else { libc::pthread_rwlock_wrlock };
        // SAFETY: see the module's note.
        check(unsafe { lock(self.lock.get()) })
    }

    #[inline(always)]
    fn leave(&mut self) -> Result<()> {
        // SAFETY: see the module's note. The caller holds the lock.
        check(unsafe { libc::pthread_rwlock_unlock(self.lock.get()) })
    }
}

/// The group lock that one would write in ten minutes. It keeps no order, and a dead holder stays counted.
pub struct Group(Shared<Room>);

#[derive(Default)]
struct Room {
    mutex: Object<pthread_mutex_t>,
    session: AtomicU64,
    holders: AtomicU64,
    emptied: Object<pthread_cond_t>,
}

impl Group {
    /// Makes one.
    pub fn create() -> Result<Self> {
        let (room, attributes) = (Shared::<Room>::new()?, Object::default());
        room.mutex.init(libc::PTHREAD_MUTEX_ROBUST, libc::PTHREAD_PRIO_NONE)?;
        // SAFETY: the attributes are initialised first, and nobody uses the condition yet.
        unsafe {
            check(libc::pthread_condattr_init(attributes.get()))?;
            check(libc::pthread_condattr_setpshared(attributes.get(), PTHREAD_PROCESS_SHARED))?;
            check(libc::pthread_cond_init(room.emptied.get(), attributes.get()))?;
        }
        Ok(Self(room))
    }
}

impl Arena for Group {
    fn open(&self, _: usize) -> Result<Box<dyn Handle + '_>> {
        Ok(Box::new(&*self.0))
    }
}

impl Handle for &Room {
    #[inline(always)]
    fn enter(&mut self, request: &Request) -> Result<()> {
        self.mutex.lock()?;
        while self.holders.load(Relaxed) > 0 && self.session.load(Relaxed) != request.number {
            // SAFETY: see the module's note. We hold the mutex.
            check(unsafe { libc::pthread_cond_wait(self.emptied.get(), self.mutex.get()) })?;
        }
        self.session.store(request.number, Relaxed);
        self.holders.store(self.holders.load(Relaxed) + 1, Relaxed);
        self.mutex.unlock()
    }

    #[inline(always)]
    fn leave(&mut self) -> Result<()> {
        self.mutex.lock()?;
        let left = self.holders.load(Relaxed) - 1;
        self.holders.store(left, Relaxed);
        self.mutex.unlock()?;
        // SAFETY: see the module's note.
        check(if left == 0 { unsafe { libc::pthread_cond_broadcast(self.emptied.get()) } } else { 0 })
    }
}
