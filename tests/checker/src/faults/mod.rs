//! Shows that the checks bite: plants one fault at a time in a copy of the source, and expects a checker to find it.

mod list;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use self::list::{Checker, FAULTS, Fault};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PACKAGES: [&str; 3] = ["libgme-shm", "tests/checker", "tests/sim"];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

impl Fault {
    fn path(&self, workspace: &Path) -> PathBuf {
        workspace.join("libgme-shm/src").join(self.file)
    }

    /// Its file without the fault, and with it.
    fn versions(&self) -> Result<(String, String)> {
        let (Self { name, file, right, wrong, .. }, source) = (self, fs::read_to_string(self.path(&root()))?);
        let faulty = source.replace(right, wrong);
        match source.matches(right).count() {
            1 => Ok((source, faulty)),
            count => Err(format!("{name} no longer applies: {file} has {right:?} {count} times").into()),
        }
    }
}

impl Checker {
    /// The line of a failed run that says which promise was broken. A crash has none.
    fn finding(self, run: &Output) -> Option<String> {
        let signs: &[&str] = match self {
            Self::Schedules => &[" fails: "],
            Self::Loom => &["Causality violation", "progress: "],
        };
        let text = String::from_utf8_lossy(&run.stderr);
        text.lines().find(|line| signs.iter().any(|sign| line.contains(sign))).map(str::to_owned)
    }
}

/// A workspace of the library and this checker alone. It shares the built dependencies of the real one; another
/// version and another name for the program keep what it builds itself apart.
struct Workspace(PathBuf);

impl Workspace {
    fn copy() -> Result<Self> {
        let path = root().join("target/faults");
        for package in PACKAGES {
            let _ = fs::remove_dir_all(path.join(package));
            copy_tree(&root().join(package), &path.join(package))?;
        }
        for file in ["Cargo.toml", "Cargo.lock"] {
            fs::copy(root().join(file), path.join(file))?;
        }
        let edit = |file: &str, change: &dyn Fn(String) -> Option<String>| -> Result<()> {
            let text =
                change(fs::read_to_string(path.join(file))?).ok_or(format!("{file} has changed its form"))?;
            Ok(fs::write(path.join(file), text)?)
        };
        edit("Cargo.toml", &|text| {
            let (_, rest) = text.split_once("[workspace.package]\nversion = \"")?;
            let (version, rest) = rest.split_once('"')?;
            let head = format!("[workspace]\nresolver = \"3\"\nmembers = {PACKAGES:?}");
            Some(format!("{head}\n[workspace.package]\nversion = \"{version}+faults\"{rest}"))
        })?;
        edit("tests/checker/Cargo.toml", &|text| {
            let (before, after) = text.split_once("[[bin]]\nname = \"gme-checker\"")?;
            Some(format!("{before}[[bin]]\nname = \"faulty\"\npath = \"src/main.rs\"{after}"))
        })?;
        edit("libgme-shm/src/lib.rs", &|text| Some(format!("#![allow(warnings)]\n{text}")))?;
        Ok(Self(path))
    }

    fn check(&self, checker: Checker) -> Result<Output> {
        let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        cargo.args(["build", "--offline", "--target-dir=..", "--package=gme-checker"]);
        // Most faults show within a few runs, so optimising the library would not repay its time.
        cargo.arg("--config=profile.dev.package.gme-sim.opt-level=0");
        let build = cargo.current_dir(&self.0).output()?;
        if !build.status.success() {
            return Err(
                format!("the copy does not build:\n{}", String::from_utf8_lossy(&build.stderr)).into()
            );
        }
        let arguments = match checker {
            Checker::Schedules => ["schedules", "4000"],
            Checker::Loom => ["loom", "1"],
        };
        Ok(Command::new(root().join("target/debug/faulty")).args(arguments).output()?)
    }
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (kind, name) = (entry.file_type()?, entry.file_name());
        if kind.is_dir() && name != "target" && !name.as_encoded_bytes().starts_with(b".") {
            copy_tree(&entry.path(), &to.join(name))?;
        } else if kind.is_file() {
            fs::copy(entry.path(), to.join(name))?;
        }
    }
    Ok(())
}

/// Fails if a fault's text is no longer in the source exactly once. It builds nothing.
pub fn check_that_all_apply() -> Result<()> {
    FAULTS.iter().try_for_each(|fault| fault.versions().map(drop))
}

/// Plants every fault, or `only` one, printing how each was found. Fails unless all were, and the copy passes without.
pub fn plant_each(only: Option<&str>) -> Result<()> {
    let faults: Vec<_> = FAULTS.iter().filter(|fault| only.is_none_or(|name| name == fault.name)).collect();
    if faults.is_empty() {
        return Err(
            format!("the faults are {:?}", FAULTS.iter().map(|it| it.name).collect::<Vec<_>>()).into()
        );
    }
    check_that_all_apply()?;
    let workspace = Workspace::copy()?;
    let mut missed = 0;
    for fault in &faults {
        let (sound, faulty) = fault.versions()?;
        fs::write(fault.path(&workspace.0), faulty)?;
        let finding = fault.checker.finding(&workspace.check(fault.checker)?);
        fs::write(fault.path(&workspace.0), sound)?;
        println!("{:<28}{}", fault.name, finding.as_deref().unwrap_or("NOT FOUND"));
        missed += usize::from(finding.is_none());
    }
    for checker in [Checker::Schedules, Checker::Loom] {
        if faults.iter().any(|fault| fault.checker == checker) {
            let run = workspace.check(checker)?;
            if !run.status.success() {
                return Err(
                    format!("the copy fails as it is:\n{}", String::from_utf8_lossy(&run.stderr)).into()
                );
            }
        }
    }
    println!("{:<28}passes", "no fault");

    println!("faults: {} passed, {missed} failed", faults.len() - missed);
    if missed == 0 { Ok(()) } else { Err("a planted fault was not found".into()) }
}
