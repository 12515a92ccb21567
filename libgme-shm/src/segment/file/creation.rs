//! Making a segment out of sight, and giving it its name only when it is whole.

use std::fs::{self, File, OpenOptions, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use memmap2::MmapRaw;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, posix_fallocate};
use nix::sys::resource::{Resource, getrlimit};
use nix::unistd::linkat;

use super::location::Location;
use super::trust::check_file_system;
use crate::error::Error;
use crate::name::{self, Kind};
use crate::segment::format::{Capacity, Shape};
use crate::segment::{Attachment, Heritage, Preset, Segment, Settings};
use crate::sys::descriptor::above_stdio;
use crate::sys::identity::boot;
use crate::sys::numa;

/// A complete segment that no client can find yet. Dropping it, or dying with it, leaves nothing behind.
pub struct Draft {
    scratch: ScratchFile,
    path: PathBuf,
    at: Attachment,
    unbound: Vec<(u32, io::Error)>,
}

impl Draft {
    /// Allocates every page, with one arena on each NUMA node that has processors and memory. The file is private to
    /// this user unless a `group` is given, or it is at a path in a set-group-id folder.
    pub fn new(name: &str, capacity: Capacity, group: Option<u32>) -> Result<Self, Error> {
        Self::build(name, capacity, group, true)
    }

    /// A client has nobody to tell of a refused `mbind`, so it makes the call only where it matters.
    pub(super) fn for_client(name: &str) -> Result<Self, Error> {
        Self::build(name, Capacity::default(), None, false)
    }

    fn build(
        name: &str,
        capacity: Capacity,
        group: Option<u32>,
        bind_lone_node: bool,
    ) -> Result<Self, Error> {
        let location = Location::of(name)?;
        let (name, path) = (&location.name, location.path.clone());
        check_file_system(&path)?;
        let failed = |source| Error::storage(&path, source);
        let shape = Shape::new(capacity, &numa::nodes_for_arenas(), numa::page_size())?.with_annex();
        let scratch = ScratchFile::new(location.directory()).map_err(failed)?;
        share(&scratch.file, name, group)?;
        check_size_limit(shape.bytes()).map_err(failed)?;
        scratch.file.set_len(shape.bytes() as u64).map_err(failed)?;
        let map = MmapRaw::map_raw(&scratch.file).map_err(failed)?;

        // Before any page exists, or it would lie on this process's node.
        let bindings: Vec<_> = (shape.arenas.iter().filter(|_| bind_lone_node || shape.arenas.len() > 1))
            .map(|arena| {
                let bytes = shape.seat_offset(arena.seats.start)..shape.seat_offset(arena.seats.end);
                (arena.node, numa::prefer(&map, bytes, arena.node))
            })
            .collect();
        // A full /dev/shm must be an error now, and never a SIGBUS later.
        allocate(&scratch.file, shape.bytes()).map_err(failed)?;

        let segment = Segment::format(map, &shape, [random(), random()]).map_err(|flaw| flaw.of(&path))?;
        segment.header().succession.store(1);
        if location.is_path() {
            segment.header().boot.store(boot());
            // After a crash, the name must not lead to a file with no header.
            scratch.file.sync_all().map_err(failed)?;
        }
        let mut unbound = Vec::new();
        for (record, (node, result)) in segment.header().arenas.iter().zip(bindings) {
            record.bound.store(result.is_ok().into());
            unbound.extend(result.err().map(|error| (node, error)));
        }
        Ok(Self { at: Attachment::unseen(name, Arc::new(segment))?, scratch, path, unbound })
    }

    /// The nodes for which the kernel refused `mbind`, with its reason. Their arenas work, but may lie elsewhere.
    pub fn unbound(&self) -> &[(u32, io::Error)] {
        &self.unbound
    }

    /// Gives `lock` a batching window or the holder-died mark before any client can use it.
    pub fn preset(&self, lock: &str, batch: Option<Duration>, holder_died: bool) -> Result<(), Error> {
        let preset = Preset { settings: Settings { batch, ..Settings::default() }, holder_died, flag: false };
        self.at.preset(name::check(Kind::Lock, lock.as_bytes())?, preset)
    }

    /// Takes over the settings and marks of another segment. Fails if there are more settings than locks.
    pub fn inherit(&self, heritage: &Heritage) -> Result<(), Error> {
        self.at.inherit(heritage)
    }

    /// Records that the segment which had this name before has drained, so that no client looks for its holders.
    pub fn follows_drained(&self) {
        self.at.header().succession.store(2);
    }

    /// Gives the segment its name. Returns `false` if a file has that name already.
    pub fn publish(self) -> Result<bool, Error> {
        match self.scratch.link(&self.path) {
            Err(source) if source.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            result => result.map(|()| true).map_err(|source| Error::storage(&self.path, source)),
        }
    }

    /// Takes the name from the file that has it, in one step. That segment must have been retired and have drained.
    pub fn replace(self) -> Result<(), Error> {
        // One fixed name, so that the next attempt clears away what a killed one left.
        let passing =
            self.path.with_file_name(format!(".{}", self.path.file_name().unwrap_or_default().display()));
        let _ = fs::remove_file(&passing);
        let result = self.scratch.link(&passing).and_then(|()| fs::rename(&passing, &self.path));
        let _ = fs::remove_file(&passing);
        result.map_err(|source| Error::storage(&self.path, source))
    }
}

/// Sets the group, the mode and the owner, whatever the umask. The group goes first, so that no other one ever has access.
pub(crate) fn share(file: &File, name: &str, group: Option<u32>) -> Result<(), Error> {
    let location = Location::of(name)?;
    let (path, group) = (&location.path, group.or_else(|| location.inherited_group()));
    if let Some(gid) = group.filter(|&gid| !file.metadata().is_ok_and(|file| file.gid() == gid)) {
        let doing = || format!("give {path:?} to group {gid} (this user must be a member, or root)");
        fchown(file, None, group).map_err(|source| Error::system(doing(), source))?;
    }
    let mode = Permissions::from_mode(if group.is_some() { 0o660 } else { 0o600 });
    file.set_permissions(mode)
        .map_err(|source| Error::system(format!("set the mode of {path:?}"), source))?;
    give_to_its_user(file, &location)
}

/// Makes `user-UID` that user's file. They would refuse any other owner's, and could not remove it.
fn give_to_its_user(file: &File, location: &Location) -> Result<(), Error> {
    let name = &location.name;
    match name.strip_prefix("user-").and_then(|uid| uid.parse().ok()) {
        Some(uid) if !location.is_made_by_clients() => fchown(file, Some(uid), None).map_err(|source| {
            Error::system(
                format!("give segment {name:?} to uid {uid} (only that user or root can serve it)"),
                source,
            )
        }),
        _ => Ok(()),
    }
}

/// Growing a file past `ulimit -f` would end the program with SIGXFSZ.
fn check_size_limit(bytes: usize) -> io::Result<()> {
    let is_too_large = getrlimit(Resource::RLIMIT_FSIZE).is_ok_and(|(soft, _)| soft < bytes as u64);
    if is_too_large { Err(Errno::EFBIG.into()) } else { Ok(()) }
}

/// In pieces, since a signal undoes the whole of the call that it interrupts.
fn allocate(file: &File, bytes: usize) -> io::Result<()> {
    const PIECE: usize = 1 << 18;
    for start in (0..bytes).step_by(PIECE) {
        while let Err(errno) = posix_fallocate(file, start as _, PIECE.min(bytes - start) as _) {
            if errno != Errno::EINTR {
                return Err(errno.into());
            }
        }
    }
    Ok(())
}

/// The standard library seeds these hashers from the kernel.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::Instant::now()))
}

/// A file with no name or, where the system lacks `O_TMPFILE` or `/proc`, a hidden one.
struct ScratchFile {
    file: File,
    source: PathBuf,
    named: bool,
}

impl ScratchFile {
    fn new(directory: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).mode(0o600);
        if let Ok(file) = above_stdio(|| options.clone().custom_flags(libc::O_TMPFILE).open(directory)) {
            let source = PathBuf::from(format!("/proc/thread-self/fd/{}", file.as_raw_fd()));
            if source.exists() {
                return Ok(Self { file, source, named: false });
            }
        }
        let source = directory.join(format!(".gme-draft.{:016x}", random()));
        Ok(Self { file: above_stdio(|| options.create_new(true).open(&source))?, source, named: true })
    }

    fn link(&self, path: &Path) -> io::Result<()> {
        Ok(linkat(AT_FDCWD, self.source.as_path(), AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?)
    }
}

impl Drop for ScratchFile {
    fn drop(&mut self) {
        if self.named {
            let _ = fs::remove_file(&self.source);
        }
    }
}
