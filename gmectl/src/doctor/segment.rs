//! The segment itself: its file, its version, how full it is, and its daemon.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use gme_shm::Error;
use gme_shm::status::Snapshot;

use super::finding::{Check, Finding};
use super::storage::mebibytes;
use crate::status::report::{Process, Report, Usage};

/// The library's errors end in their cure.
pub fn unusable(error: &Error) -> Finding {
    let text = error.to_string();
    let parts = match error {
        Error::Denied { .. } => text.split_once("\": ").map(|(cause, cure)| (format!("{cause}\""), cure)),
        _ => text.rsplit_once("; ").map(|(cause, cure)| (cause.to_owned(), cure)),
    };
    let (cause, cure) =
        parts.unwrap_or((text.clone(), "put right what the message names, or ask for another segment"));
    match error {
        Error::Denied { .. } | Error::Untrusted { .. } => Check::Permissions,
        Error::Layout { .. } => Check::Versions,
        _ => Check::Segment,
    }
    .fault(cause, cure)
}

pub fn check(report: &Report, path: &Path) -> Vec<Finding> {
    let file = path.display();
    if !report.exists {
        return vec![
            Check::Segment.ok(format!("{file} does not exist yet; its first client will create it")),
        ];
    }
    let segment = match report.retirement() {
        None => Check::Segment.ok(format!("{file} is in service, {}", mebibytes(report.bytes as u64))),
        Some(why) if report.daemon.is_some() => {
            Check::Segment.fault(why, "let its holders finish (see gmectl status); gmed then replaces it")
        }
        Some(why) => {
            Check::Segment.fault(why, "start gmed, which replaces it once its holders have finished")
        }
    };
    let capacity = capacity(report);
    [segment, versions(report), daemon(report)].into_iter().chain(permissions(path)).chain(capacity).collect()
}

fn permissions(path: &Path) -> Option<Finding> {
    let file = fs::symlink_metadata(path).ok()?;
    let facts = format!("mode {:04o}, uid {}, gid {}", file.mode() & 0o7777, file.uid(), file.gid());
    Some(match file.mode() & 0o077 {
        0 => Check::Permissions.ok(format!("{facts}: private to its owner")),
        0o060 => Check::Permissions.ok(format!("{facts}: shared with its group")),
        _ => Check::Permissions.warning(
            format!("{facts}: users who cannot take locks may read command lines, or pose as live clients"),
            format!("chmod 600 {}, or 660 to share it with its group", path.display()),
        ),
    })
}

fn versions(report: &Report) -> Finding {
    let program = report.daemon.as_ref().and_then(|it| fs::read_link(format!("/proc/{}/exe", it.pid?)).ok());
    if program.is_some_and(|path| path.to_string_lossy().ends_with(" (deleted)")) {
        let cure = "restart gmed; every hold survives that";
        return Check::Versions.warning("gmed's program has been replaced or removed since it started", cure);
    }
    Check::Versions.ok(format!(
        "gmectl {} knows the segment's layout, {}",
        env!("CARGO_PKG_VERSION"),
        report.layout
    ))
}

fn capacity(report: &Report) -> [Finding; 2] {
    let crowding = report.crowding.as_ref();
    crowding.map_or(&report.capacity, |crowding| &crowding.kept).parts().map(
        |(what, Usage { used, total })| {
            let facts = format!("{used} of {total} {what} in use");
            let Some(crowding) = crowding.filter(|_| u64::from(used) * 10 >= u64::from(total) * 9) else {
                return Check::Capacity.ok(facts);
            };
            let finding = if used < total { Check::warning } else { Check::fault };
            let cure = format!(
                "have those programs close handles, or raise the limit with gmed --{what} or in gmed.toml"
            );
            finding(Check::Capacity, format!("{facts}: {}", crowding.who), cure)
        },
    )
}

fn daemon(report: &Report) -> Finding {
    match &report.daemon {
        Some(Process { pid: Some(pid), stopped: true, .. }) => {
            Check::Daemon.warning(format!("gmed (pid {pid}) is stopped"), format!("kill -CONT {pid}"))
        }
        Some(Process { pid: Some(pid), .. }) => Check::Daemon.ok(format!("gmed is running (pid {pid})")),
        Some(_) => Check::Daemon.ok("gmed is running in another PID namespace"),
        None if Snapshot::before_creation(&report.segment).is_some() => {
            Check::Daemon.ok("gmed is not running, and this segment needs none")
        }
        None => Check::Daemon.warning(
            "gmed is not running: locks work, but deaths are noticed later and not logged",
            match report.segment.as_str() {
                "system" => "systemctl start gmed".into(),
                name => format!("gmed --segment {name:?}"),
            },
        ),
    }
}
