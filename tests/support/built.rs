//! The products under test, each built when first asked for, in the profile of the running test.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// The top of the source tree.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the tests are inside the repository")
}

/// The daemon.
pub fn gmed() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| build(&["--workspace", "--bin", "gmed"]).join("gmed"))
}

/// The command-line tool.
pub fn gmectl() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| build(&["--workspace", "--bin", "gmectl"]).join("gmectl"))
}

/// The directory that holds `libgme_shm.so` and `libgme_shm.a`.
pub fn library_dir() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| build(&["--package", "libgme-shm", "--package", "gme-tests", "--lib"]))
}

/// `target/debug` or its like, where Cargo has already put this package's own programs.
pub(crate) fn output_dir() -> PathBuf {
    let test = std::env::current_exe().expect("the test's own path");
    test.ancestors().nth(2).expect("tests run from PROFILE/deps").into()
}

fn build(selection: &[&str]) -> PathBuf {
    let directory = output_dir();
    if crate::isolate::is_inside() {
        return directory;
    }
    let profile = directory.file_name().expect("a profile's directory");
    let output = Command::new(env!("CARGO"))
        .current_dir(repository())
        .args(["build", "--quiet", "--profile"])
        .arg(if profile == "debug" { "dev".as_ref() } else { profile })
        .arg("--target-dir")
        .arg(directory.parent().expect("the target directory"))
        .args(selection)
        .output()
        .expect("cargo starts");
    assert!(
        output.status.success(),
        "cannot build {selection:?}:\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    directory
}
