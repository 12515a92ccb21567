//! Whether systemd-logind will delete the segment when its owner logs out.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::geteuid;

use super::finding::{Check, Finding};
use super::storage::SHM;

/// Most binding first, as in logind.conf(5).
const DIRECTORIES: [&str; 4] = ["etc/systemd", "run/systemd", "usr/local/lib/systemd", "usr/lib/systemd"];
const FIRST_ORDINARY_UID: u32 = 1000;

pub fn check(segment: &Path) -> Finding {
    if !segment.starts_with(SHM) {
        return Check::Logind.ok(format!("RemoveIPC deletes files only in {SHM}"));
    }
    let owner = fs::symlink_metadata(segment).map_or(geteuid().as_raw(), |file| file.uid());
    judge(Path::new("/"), owner)
}

fn judge(root: &Path, owner: u32) -> Finding {
    let state = fs::read_to_string(root.join(format!("run/systemd/users/{owner}"))).unwrap_or_default();
    let user = state.lines().find_map(|line| line.strip_prefix("NAME="));
    if owner < FIRST_ORDINARY_UID {
        Check::Logind.ok(format!("RemoveIPC spares the files of uid {owner}, a system user"))
    } else if !root.join("run/systemd/seats").is_dir() {
        Check::Logind.ok("systemd-logind is not running here")
    } else if !removes_ipc(root) {
        Check::Logind.ok("RemoveIPC is off")
    } else if user.is_some_and(|user| root.join("var/lib/systemd/linger").join(user).exists()) {
        Check::Logind.ok(format!("uid {owner} lingers, so RemoveIPC does not strike"))
    } else {
        Check::Logind.warning(
            format!("RemoveIPC deletes the segment, even in use, when uid {owner} has logged out everywhere; its settings and marks are then lost"),
            format!("loginctl enable-linger {owner}, or set RemoveIPC=no in /etc/systemd/logind.conf"),
        )
    }
}

/// The first main file counts, then the drop-ins by name; the last setting wins.
fn removes_ipc(root: &Path) -> bool {
    let directories = DIRECTORIES.map(|directory| root.join(directory));
    let main = directories.iter().map(|directory| directory.join("logind.conf")).find(|file| file.exists());
    let listings =
        directories.iter().rev().flat_map(|directory| fs::read_dir(directory.join("logind.conf.d")));
    let drop_ins: BTreeMap<_, _> =
        listings.flatten().flatten().map(|it| (it.file_name(), it.path())).collect();
    let files = main.into_iter().chain(drop_ins.into_values());
    let texts = files.filter(|file| file.extension() == Some("conf".as_ref())).flat_map(fs::read_to_string);
    texts.rev().find_map(|text| text.lines().rev().find_map(setting)).unwrap_or(true)
}

fn setting(line: &str) -> Option<bool> {
    let (_, value) = line.split_once('=').filter(|(key, _)| key.trim() == "RemoveIPC")?;
    match value.trim().to_lowercase().as_str() {
        "1" | "yes" | "y" | "true" | "t" | "on" => Some(true),
        "0" | "no" | "n" | "false" | "f" | "off" => Some(false),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::finding::Level;

    #[test]
    fn the_warning_follows_loginds_files() {
        let root = tempfile::tempdir().unwrap();
        let after = |file: &str, text: &str| {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, text).unwrap();
            judge(root.path(), 1000).level
        };
        assert_eq!(after("etc/systemd/logind.conf", "[Login]\n#RemoveIPC=no\n"), Level::Ok);
        assert_eq!(after("run/systemd/seats/seat0", ""), Level::Warning);
        assert_eq!(judge(root.path(), 999).level, Level::Ok);
        assert_eq!(after("etc/systemd/logind.conf", "[Login]\nRemoveIPC = no\n"), Level::Ok);
        assert_eq!(after("usr/lib/systemd/logind.conf.d/b.conf", "RemoveIPC=yes"), Level::Warning);
        assert_eq!(after("etc/systemd/logind.conf.d/a.conf", "RemoveIPC=no"), Level::Warning);
        assert_eq!(after("etc/systemd/logind.conf.d/c.conf.old", "RemoveIPC=no"), Level::Warning);
        assert_eq!(after("etc/systemd/logind.conf.d/b.conf", ""), Level::Ok);
        assert_eq!(after("run/systemd/logind.conf.d/z.conf", "RemoveIPC=on"), Level::Warning);
        assert_eq!(after("run/systemd/users/1000", "NAME=someone\n"), Level::Warning);
        assert_eq!(after("var/lib/systemd/linger/someone", ""), Level::Ok);
    }
}
