//! C and C++ programs against the built library.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use gme_shm::admin::Scratch;
use gme_tests::{Ask, Process, Puppet, built, isolate, scratch, seccomp};

use crate::compiler::{Linking, Object, source};

#[track_caller]
fn output_of(command: &mut Command, segment: &Scratch) -> String {
    let output = Process::run(command.env("GME_SEGMENT", segment.name()));
    assert!(output.status.success() && output.stderr.is_empty(), "{command:?}: {output:#?}");
    output.stdout
}

fn under_valgrind(program: &Path) -> Command {
    if Command::new("valgrind").arg("--version").output().is_err() {
        isolate::skip("valgrind is not installed, so the program runs without it");
        return Command::new(program);
    }
    let mut command = Command::new("valgrind");
    command.args(["--quiet", "--error-exitcode=9", "--leak-check=full", "--errors-for-leak-kinds=all"]);
    command.args(["--show-leak-kinds=all", "--read-inline-info=no"]).arg(program);
    command
}

fn example_runs(name: &str) {
    let (object, segment) =
        (Object::compile(&built::repository().join("libgme-shm/examples").join(name)), scratch());
    for linking in [Linking::Dynamic, Linking::Static] {
        let program = object.link(linking);
        Puppet::holding(segment.name(), "gpu0", Ask::exclusive()).kill();
        let first = output_of(&mut under_valgrind(&program), &segment);
        assert_eq!(first, "cleaning up after a holder that died\nholding gpu0 for llama\n");
        assert_eq!(output_of(&mut Command::new(&program), &segment), "holding gpu0 for llama\n");

        let lost = Process::run(Command::new(&program).env("GME_SEGMENT", format!("{}-not", segment.name())));
        assert!(lost.status.code() == Some(1) && lost.stderr.contains("gmed --segment"), "{lost:#?}");
    }
}

#[test]
fn the_c_example_runs_clean_linked_either_way() {
    example_runs("session.c");
}

#[test]
fn the_cpp_example_runs_clean_linked_either_way() {
    example_runs("session.cpp");
}

/// Runs a program of checks, which prints "passed" at its end.
fn checks_pass(name: &str) {
    let object = Object::compile(&source(name));
    assert_eq!(output_of(&mut Command::new(object.link(Linking::Dynamic)), &scratch()), "passed\n");
}

#[test]
fn the_c_interface_does_what_its_header_says() {
    checks_pass("use.c");
}

#[test]
fn each_misuse_of_the_c_interface_is_a_code_and_changes_nothing() {
    checks_pass("misuse.c");
}

#[test]
fn the_cpp_types_work_with_the_standard_locks() {
    checks_pass("locks.cpp");
}

#[test]
fn c_recovers_once_and_follows_a_deleted_segment() {
    checks_pass("recovery.c");
}

#[test]
fn conditions_and_pools_work_from_c_and_cpp() {
    checks_pass("conditions_and_pools.cpp");
}

#[test]
fn closed_and_reused_descriptors_are_left_to_the_program() {
    checks_pass("descriptors.c");
}

#[test]
fn a_child_neither_releases_nor_prolongs_and_connects_wherever_it_was_forked() {
    let object = Object::compile(&source("forks.c"));
    let passes = |command: &mut Command| assert_eq!(output_of(command, &scratch()), "passed\n");
    let programs @ [_, program] = &[Linking::Static, Linking::Dynamic].map(|linking| object.link(linking));
    passes(&mut Command::new(program));
    // As qemu-user ignores the advice, and as gVisor refuses it.
    for (program, errno) in programs.iter().zip([0, libc::EINVAL as u32]) {
        passes(seccomp::filter(
            &mut Command::new(program),
            libc::SYS_madvise,
            libc::SECCOMP_RET_ERRNO | errno,
        ));
    }
    let qemu = format!("qemu-{}", std::env::consts::ARCH);
    match Command::new(&qemu).arg("--version").output() {
        Ok(_) => passes(Command::new(qemu).arg(program).arg("without-threads")),
        Err(_) => isolate::skip("qemu-user is not installed"),
    }
}

/// The library's own tests compare signatures and codes.
#[test]
fn the_library_exports_just_the_functions_of_its_header() {
    let header = std::fs::read_to_string(built::repository().join("libgme-shm/include/gme.h")).unwrap();
    let prototypes = header.lines().filter(|line| line.starts_with(char::is_lowercase));
    let declared: BTreeSet<_> =
        prototypes.filter_map(|line| line.split_once('(')?.0.rsplit([' ', '*']).next()).collect();
    let mut nm = Command::new("nm");
    let symbols =
        Process::run(nm.args(["-D", "--defined-only"]).arg(built::library_dir().join("libgme_shm.so")));
    let exported: BTreeSet<_> = symbols.stdout.lines().filter_map(|line| line.rsplit(' ').next()).collect();
    assert!(declared.contains("gme_acquire"));
    assert_eq!(declared, exported);
}
