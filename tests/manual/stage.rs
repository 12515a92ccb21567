//! Performing a section's examples, in order, in one shell.
//!
//! The shell has its own folder, mounts, processes and network, so the examples run as they are printed, and nothing
//! outlives them. `prelude.sh` sets that up, and `props/` stands in for the programs that the reader is to supply.

use std::fs;
use std::path::Path;
use std::process::Command;

use gme_tests::{Process, built, isolate};

use crate::page::{self, Block, Section};

/// Parts one block's output from the next.
const SEPARATOR: &str = "--- end of an example ---";

/// Fails if a command fails, if a `text` block is not what the example before it printed, or if the section's function
/// in `checks.sh` fails.
pub fn perform(page: &str, section: &Section) {
    let (place, blocks) = (format!("{page}, {:?}", section.heading), &section.blocks);
    if let Some(lack) = blocks.iter().find_map(lack) {
        return isolate::skip(&format!("{place}: {lack}"));
    }
    let Some(mut shell) = isolate::unshare(&["--mount-proc", "--net", "--pid", "--kill-child"]) else {
        return;
    };
    let _ = (built::gmed(), built::library_dir());
    let folder = tempfile::tempdir().unwrap();
    let mut script = String::from(". \"$REPOSITORY/tests/manual/prelude.sh\"\n");
    if blocks.iter().any(|block| block.text.contains("etcdctl")) {
        script += "start_etcd\n";
    }
    for (number, block) in blocks.iter().enumerate() {
        script += &format!("{}\necho '{SEPARATOR}'\n", commands(block, number, folder.path()));
    }
    script += &format!("if declare -F {0}; then {0}; fi", section.check());

    shell.args(["bash", "-ec", &script]).current_dir(&folder);
    shell.env("REPOSITORY", built::repository()).env("BUILT", built::gmectl().parent().unwrap());
    let output = Process::run(&mut shell);
    let log = fs::read_to_string(folder.path().join("props.log")).unwrap_or_default();
    assert!(
        output.status.success(),
        "{place}: {}\n{}\nThe props wrote:\n{log}",
        output.status,
        output.stdout
    );
    for (printed, next) in
        output.stdout.split(SEPARATOR).zip(&blocks[1..]).filter(|(_, it)| it.language == "text")
    {
        assert!(page::reads_as(printed, &next.text), "{place} shows\n{}but it printed\n{printed}", next.text);
    }
}

/// Why this machine cannot run `block`.
fn lack(Block { language, text }: &Block) -> Option<&'static str> {
    let lacks = |program| Command::new(program).arg("-V").output().is_err();
    let listens = text.contains("etcdctl") || text.contains("pytest");
    let lacks = [
        (
            language == "python" && std::env::var_os("GME_TEST_PYTHON").is_none(),
            "libgme-shm/python/check runs it",
        ),
        (text.contains("etcdctl") && lacks("etcd"), "etcd is not installed"),
        (listens && lacks("ip"), "ip is not installed"),
        (text.contains("-g users") && !isolate::is_root(), "only root can act for other users"),
    ];
    lacks.into_iter().find_map(|(applies, why)| applies.then_some(why))
}

/// What the reader does with `block`. One that names a file is only saved.
fn commands(block: &Block, number: usize, folder: &Path) -> String {
    let Block { language, text } = block;
    let file = block.file_name().map_or(format!("example{number}.{language}"), String::from);
    let program = match &**language {
        "c" if !text.contains("main(") => {
            format!("#include <err.h>\n#include <gme.h>\nint main(void) {{\n{text}}}")
        }
        "cpp" => format!(
            "#include <gme.hpp>\n#include <iostream>\n#include <shared_mutex>\nint main() {{\n{text}}}"
        ),
        _ => text.clone(),
    };
    fs::write(folder.join(&file), program).unwrap();
    match &**language {
        _ if block.file_name().is_some() => String::new(),
        "sh" => text.clone(),
        "python" | "crontab" | "c" | "cpp" | "rust" | "toml" => format!("perform_{language} {file}"),
        "text" | "" => String::new(),
        other => panic!("an example in {other:?} cannot be run"),
    }
}
