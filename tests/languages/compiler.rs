//! Building C and C++ programs against the library, with every warning an error.

use std::path::{Path, PathBuf};
use std::process::Command;

use gme_tests::built;
use tempfile::TempDir;

/// A compiled source file.
pub struct Object {
    compiler: &'static str,
    directory: TempDir,
}

#[derive(Clone, Copy, Debug)]
pub enum Linking {
    Dynamic,
    Static,
}

#[track_caller]
fn succeed_silently(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{command:?}:\n{complaints}");
}

pub fn source(name: &str) -> PathBuf {
    built::repository().join("tests/languages").join(name)
}

impl Object {
    pub fn compile(source: &Path) -> Self {
        let is_c = source.extension().is_some_and(|extension| extension == "c");
        let (compiler, standard) = if is_c { ("cc", "-std=c99") } else { ("c++", "-std=c++17") };
        let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        succeed_silently(
            Command::new(compiler)
                .args([
                    standard,
                    "-Wall",
                    "-Wextra",
                    "-Wpedantic",
                    "-Wshadow",
                    "-Wconversion",
                    "-Werror",
                    "-I",
                ])
                .arg(built::repository().join("libgme-shm/include"))
                .args(["-c".as_ref(), source, "-o".as_ref(), &directory.path().join("main.o")]),
        );
        Self { compiler, directory }
    }

    /// The program, which lasts as long as `self`.
    pub fn link(&self, linking: Linking) -> PathBuf {
        let (library, program) = (built::library_dir(), self.directory.path().join(format!("{linking:?}")));
        let mut command = Command::new(self.compiler);
        command.arg(self.directory.path().join("main.o")).args(["-pthread", "-s", "-o"]).arg(&program);
        match linking {
            Linking::Dynamic => command.arg(library.join("libgme_shm.so")),
            Linking::Static => command.arg(library.join("libgme_shm.a")).args(["-ldl", "-lm"]),
        };
        succeed_silently(&mut command);
        program
    }
}
