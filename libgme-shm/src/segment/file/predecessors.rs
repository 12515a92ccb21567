//! Finding the earlier files of a segment's name that some process still uses.
//!
//! There are two trails, since each can be lost. An announcement is seen from every namespace, but ends with its
//! descriptor, and version 0.1.0 makes none. A proof of life shows in `/proc/PID/maps` for as long as it lasts, but
//! only to the same user in the same or an outer PID namespace. A file is reached through `/proc` too.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::stat::{major, minor};

use super::announcement::{announced_files, has_daemon, short};
use super::attachment::Attachment;
use super::location::Location;
use super::trust::distrust;
use crate::error::Error;
use crate::sys::descriptor::{Inode, inode};

/// The values of the header's `succession`.
const MADE_BY_FIRST_VERSION: u64 = 0;
const UNSETTLED: u64 = 1;
const SETTLED: u64 = 2;

#[derive(Default)]
pub(crate) struct Predecessors {
    pub reached: Vec<Attachment>,
    /// There is another, which this process cannot look into.
    pub is_one_hidden: bool,
}

impl Attachment {
    /// Whether it is known that no earlier file of this name has a holder, or ever will.
    pub fn is_settled(&self) -> bool {
        self.header().succession.load() == SETTLED
    }

    pub fn settle(&self) {
        self.header().succession.store(SETTLED);
    }

    pub(super) fn unsettle(&self) {
        self.header().succession.store(UNSETTLED);
    }

    /// Whether its maker saw to the earlier files without saying so, as a daemon of version 0.1.0 does.
    pub fn is_settled_by_daemon(&self) -> bool {
        self.header().succession.load() == MADE_BY_FIRST_VERSION && has_daemon(&self.name)
    }
}

impl Predecessors {
    /// Those of the segment `name`, leaving out the files that are `known`.
    pub fn find(name: &str, known: &[Inode]) -> Result<Self, Error> {
        let location = Location::of(name)?;
        let failed = |cause| Error::storage(location.directory(), cause);
        let device = inode(&location.directory().metadata().map_err(failed)?).0;
        let deleted = format!("{} (deleted)", location.path.display());
        // Where a daemon makes the file, a walk over all processes would slow the first client of each for little.
        let pins = if location.is_made_by_clients() { pins(&deleted, device) } else { Vec::new() };
        let mut wanted: BTreeSet<_> = announced_files(&location).map_err(failed)?.into_iter().collect();
        wanted.extend(pins.iter().map(|(number, _)| short(*number)));
        // Asked last, so that a file which has taken the name meanwhile is not mistaken for an earlier one.
        let named = location.path.symlink_metadata().ok().map(|file| inode(&file));
        known.iter().chain(&named).for_each(|file| _ = wanted.remove(&short(file.1)));

        let mut reached = Vec::new();
        let mut links = pins.into_iter().map(|(_, link)| link).chain(descriptors(&location));
        while !wanted.is_empty()
            && let Some(link) = links.next()
        {
            let Ok(file) = link.metadata() else { continue };
            let found = inode(&file);
            if found.0 == device
                && wanted.contains(&short(found.1))
                && distrust(&location, &link, &file).is_none()
            {
                let at = Attachment::open_nameless(name, &link).ok().filter(|at| at.inode() == Some(found));
                reached.extend(at.inspect(|_| _ = wanted.remove(&short(found.1))));
            }
        }
        Ok(Self { reached, is_one_hidden: !wanted.is_empty() })
    }
}

fn entries(directory: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn processes() -> impl Iterator<Item = PathBuf> {
    entries("/proc")
        .filter(|path| path.file_name().is_some_and(|it| it.as_encoded_bytes()[0].is_ascii_digit()))
}

/// The proofs of life on files that `/proc` calls `deleted`: each one's inode number, and a link that root can open.
fn pins(deleted: &str, device: u64) -> Vec<(u64, PathBuf)> {
    // A container's own /dev/shm has the same paths, on another device.
    let device = format!("{:02x}:{:02x}", major(device), minor(device));
    let mut pins = Vec::new();
    for process in processes() {
        let maps = fs::read(process.join("maps")).unwrap_or_default();
        for line in String::from_utf8_lossy(&maps).lines().filter(|line| line.ends_with(deleted)) {
            if let [range, "r--s", _, on, number, ..] = line.split(' ').collect::<Vec<_>>()[..]
                && on == device
            {
                pins.extend(number.parse().map(|number| (number, process.join("map_files").join(range))));
            }
        }
    }
    pins
}

/// Links to the open files that could be the segment's: in its directory, or of its name under another mount. Others
/// are not examined, since that can hang on a network file system.
fn descriptors(location: &Location) -> impl Iterator<Item = PathBuf> {
    let deleted = format!("{} (deleted)", location.path.file_name().unwrap_or_default().display());
    let is_near =
        move |file: PathBuf| file.parent() == Some(location.directory()) || file.ends_with(&deleted);
    let links = processes().flat_map(|process| entries(process.join("fd")));
    links.filter(move |link| link.read_link().is_ok_and(&is_near))
}
