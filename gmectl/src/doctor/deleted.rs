//! Processes that still map an earlier file of the segment's name.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::finding::{Check, Finding};
use super::mappers;

pub fn check(segment: &Path) -> Finding {
    let pids = stragglers(segment).unwrap_or_default();
    if pids.is_empty() {
        return Check::Deleted.ok("no process that this user can examine maps a deleted file of that name");
    }
    Check::Deleted.fault(
        format!("a deleted or replaced {} is still mapped by {}", segment.display(), mappers::list(&pids)),
        "restart those programs if this lasts: gme 0.1.0 neither follows to the new file nor waits for the old",
    )
}

fn stragglers(segment: &Path) -> Option<Vec<u32>> {
    let ending = format!("/{} (deleted)", segment.file_name()?.to_str()?);
    Some(mappers::of(fs::metadata(segment.parent()?).ok()?.dev(), |line| line.ends_with(&ending)))
}
