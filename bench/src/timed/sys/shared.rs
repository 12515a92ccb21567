//! A value that forked processes have in common.

use std::marker::PhantomData;
use std::ops::Deref;

use anyhow::{Context, Result};
use memmap2::MmapRaw;
use nix::sys::memfd::{MFdFlags, memfd_create};

/// A `T` in shared memory. It must hold no pointer to private memory, and is never dropped.
pub struct Shared<T> {
    map: MmapRaw,
    value: PhantomData<T>,
}

impl<T: Default> Shared<T> {
    /// Maps the default value.
    pub fn new() -> Result<Self> {
        const { assert!(align_of::<T>() <= 4096) };
        let file = std::fs::File::from(memfd_create("gme-bench", MFdFlags::MFD_CLOEXEC)?);
        file.set_len(size_of::<T>() as u64)?;
        let map = MmapRaw::map_raw(&file).context("cannot map shared memory")?;
        // SAFETY: the mapping is new, large enough, and aligned to a page.
        unsafe { map.as_mut_ptr().cast::<T>().write(T::default()) };
        Ok(Self { map, value: PhantomData })
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: `new` wrote a `T` here, and every process reaches it through shared references alone.
        unsafe { &*self.map.as_ptr().cast() }
    }
}
