//! A segment for one family of processes, which they inherit and nobody can look up.

use std::fmt;
use std::fs::File;
use std::io;
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::sync::Arc;

use memmap2::MmapRaw;
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::Client;
use crate::error::{Error, Result};
use crate::segment::{Attachment, Capacity, Segment, Shape, random};
use crate::sys::descriptor::{Descriptor, above_stdio};
use crate::sys::numa;

/// What errors call it.
const NAME: &str = "nameless";

/// A segment that is reached through a descriptor. The kernel frees it when its last user ends, however that ends.
///
/// It needs `/proc`, and takes memory only as it is used. It has no daemon, and is never replaced. Unlike a client it
/// works after `fork`; keep it for as long as any of its clients.
pub struct Nameless(Descriptor);

fn link(descriptor: RawFd) -> PathBuf {
    format!("/proc/thread-self/fd/{descriptor}").into()
}

impl Nameless {
    /// Creates a segment.
    pub fn new(capacity: Capacity) -> Result<Self> {
        let shape = Shape::new(capacity, &[0], numa::page_size())?;
        let create = || {
            let file = above_stdio(|| Ok(memfd_create("gme", MFdFlags::MFD_CLOEXEC)?.into()))?;
            file.set_len(shape.bytes() as u64)?;
            io::Result::Ok((MmapRaw::map_raw(&file)?, Descriptor::new(file)?))
        };
        let (map, descriptor) = create().map_err(|cause| Error::system("create a segment".into(), cause))?;
        Segment::format(map, &shape, [random(), random()]).map_err(|flaw| flaw.of(NAME.as_ref()))?;
        Ok(Self(descriptor))
    }

    /// The segment whose [descriptor](Self::descriptor) another process has passed to this one. The number stays the
    /// caller's to close.
    pub fn from_descriptor(descriptor: RawFd) -> Result<Self> {
        let opened = above_stdio(|| File::open(link(descriptor))).and_then(Descriptor::new);
        opened.map(Self).map_err(|cause| Error::system(format!("open {:?}", link(descriptor)), cause))
    }

    /// The descriptor to pass on. It is closed at `exec`, and when `self` is dropped.
    pub fn descriptor(&self) -> Result<RawFd> {
        self.0.get().ok_or(Error::Invalid("the program has closed the descriptor of a segment with no name"))
    }

    /// A new client of this segment.
    pub fn connect(&self) -> Result<Client> {
        match Attachment::open_nameless(NAME, &link(self.descriptor()?)) {
            Err(Error::NoSegment { .. }) => Err(Error::system(
                "open a segment with no name (mount /proc)".into(),
                io::ErrorKind::NotFound.into(),
            )),
            opened => opened.map(|at| Client::pinned(Arc::new(at))),
        }
    }
}

impl fmt::Debug for Nameless {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Nameless").field(&self.0.number()).finish()
    }
}
