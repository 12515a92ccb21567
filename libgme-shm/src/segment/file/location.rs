//! Which file a segment's name means, and which segment a program means by default.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::error::Error;
use crate::name::{self, Kind};
use crate::sys::descriptor::true_owner;
use crate::sys::identity::{outer_user, true_user};

const DIRECTORY: &str = "/dev/shm";
const PREFIX: &str = "gme.";
pub(super) const SYSTEM_CONFIGURATION: &str = "/etc/gme/gmed.toml";
/// How the kernel shows an owner who has no name in this user namespace.
pub(super) const UNMAPPED_USER: u32 = 65534;
/// As many as the kernel follows.
const MOST_LINKS: usize = 40;

/// The segment that a program uses unless it names one: `GME_SEGMENT`, else `system` where `/etc/gme/gmed.toml`
/// exists, else `user-UID`. The choice never depends on what is running.
pub fn default_segment() -> Result<String, Error> {
    if let Some(name) = std::env::var_os("GME_SEGMENT") {
        return name::check(Kind::Segment, name.as_encoded_bytes()).map(str::to_owned);
    }
    match Path::new(SYSTEM_CONFIGURATION).try_exists() {
        Ok(true) => Ok("system".into()),
        // A guess could put two programs on different segments.
        Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
            Err(Error::system(format!("look for {SYSTEM_CONFIGURATION} (or set GME_SEGMENT)"), source))
        }
        _ => own_segment(),
    }
}

/// Whether the segment is one that its first client creates: this user's own, or one at a path.
pub(crate) fn is_made_by_clients(name: &str) -> bool {
    Location::of(name).is_ok_and(|location| location.is_made_by_clients())
}

/// The one segment in `/dev/shm` that this process creates for itself.
fn own_segment() -> Result<String, Error> {
    own_user().map(|uid| format!("user-{uid}")).ok_or_else(|| Error::Unsupported {
        path: DIRECTORY.into(),
        reason:
            "it is shared with users outside this user namespace, and there is no telling which of them this \
                 process is; set GME_SEGMENT to user-UID, with your uid outside"
                .into(),
    })
}

/// This user, as those who mounted `/dev/shm` number users. Under `unshare -r` that is the namespace outside, while a
/// container with a `/dev/shm` of its own keeps its own numbers.
fn own_user() -> Option<u32> {
    let (inner, directory) = (true_user(), Path::new(DIRECTORY));
    let owner = true_owner(directory).or_else(|| Some(directory.metadata().ok()?.uid())).unwrap_or(0);
    let outer = |uid| outer_user(uid).ok().flatten();
    match owner {
        0 => Some(inner),
        // Were this user root one level out, it would own the directory. So there are more levels, which cannot be seen.
        UNMAPPED_USER if outer(owner) != Some(owner) => outer(inner).filter(|&uid| uid != 0),
        _ if outer(owner) == Some(0) => outer(inner),
        _ => Some(inner),
    }
}

/// The file of the segment called `name`. A name with a slash is a path, and all its spellings give the same result.
pub fn segment_path(name: &str) -> Result<PathBuf, Error> {
    Location::of(name).map(|location| location.path)
}

/// A segment's name and its file, each in the one spelling that all clients arrive at.
pub(super) struct Location {
    pub name: String,
    pub path: PathBuf,
}

impl Location {
    pub fn of(name: &str) -> Result<Self, Error> {
        if !name::check(Kind::Segment, name.as_bytes())?.contains('/') {
            return Ok(Self {
                name: name.into(),
                path: Path::new(DIRECTORY).join(format!("{PREFIX}{name}")),
            });
        }
        let path = resolve(name)?;
        let name = name::check(Kind::Segment, path.as_os_str().as_encoded_bytes())?;
        // These names have rules on who may make and own the file, which a path must not get around.
        let reserved = name.strip_prefix(&format!("{DIRECTORY}/{PREFIX}"));
        let reserved = reserved.filter(|it| *it == "system" || it.starts_with("user-") && !it.contains('/'));
        Ok(Self { name: reserved.unwrap_or(name).into(), path })
    }

    pub fn is_path(&self) -> bool {
        self.name.contains('/')
    }

    pub fn directory(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// What tells the file from others in its directory, wherever that is mounted.
    pub fn key(&self) -> String {
        let file = self.path.file_name().unwrap_or_default().to_string_lossy();
        file.strip_prefix(PREFIX).map_or_else(|| format!("/{file}"), str::to_owned)
    }

    /// The group of a set-group-id folder, with which a segment at a path there is shared.
    pub fn inherited_group(&self) -> Option<u32> {
        let directory = self.directory().metadata().ok().filter(|_| self.is_path())?;
        (directory.mode() & libc::S_ISGID != 0).then(|| directory.gid())
    }

    /// Whether a client makes the file if it is missing. `gmed` makes every other.
    pub fn is_made_by_clients(&self) -> bool {
        self.is_path() || self.name.starts_with("user-") && own_segment().is_ok_and(|own| own == self.name)
    }
}

/// The absolute path without links, of a file that need not exist yet.
fn resolve(name: &str) -> Result<PathBuf, Error> {
    let mut path = PathBuf::from(name);
    for _ in 0..MOST_LINKS {
        let last = path.as_os_str().as_encoded_bytes().rsplit(|&byte| byte == b'/').next();
        let file =
            path.file_name().filter(|file| Some(file.as_encoded_bytes()) == last).ok_or_else(|| {
                Error::BadName {
                    what: "segment",
                    problem: format!("{name:?} names a folder, not a file in one"),
                }
            })?;
        let parent = path.parent().unwrap_or(&path);
        let directory = parent.canonicalize().map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Error::BadName {
                what: "segment",
                problem: format!("{name:?} has a slash and so is a path, but there is no folder {parent:?}"),
            },
            _ => Error::system(format!("find the folder {parent:?} of the segment"), cause),
        })?;
        let resolved = directory.join(file);
        // A link at a segment's name in /dev/shm is refused, however that name is spelt.
        let is_named =
            directory == Path::new(DIRECTORY) && file.as_encoded_bytes().starts_with(PREFIX.as_bytes());
        match resolved.read_link() {
            Ok(target) if !is_named && !could_be_planted(&resolved) => path = directory.join(target),
            _ => return Ok(resolved),
        }
    }
    Err(Error::storage(&path, nix::errno::Errno::ELOOP.into()))
}

/// Whether another user has put this in a directory such as `/tmp`, where anyone can.
pub(super) fn could_be_planted(path: &Path) -> bool {
    const STICKY_AND_OPEN: u32 = 0o1002;
    let (Ok(file), Some(Ok(directory))) = (path.symlink_metadata(), path.parent().map(Path::metadata)) else {
        return false;
    };
    directory.mode() & STICKY_AND_OPEN == STICKY_AND_OPEN
        && ![0, true_user(), directory.uid()].contains(&file.uid())
}
