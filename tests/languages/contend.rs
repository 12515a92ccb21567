//! A Rust, a C, a Python and a shell process take turns at one lock, and each in turn is killed inside it.
//!
//! Each `contender` loops in a session of its own until the file `stop` exists. Inside the lock it appends to `log`:
//!
//! | Line | When |
//! |---|---|
//! | `in NAME DIED` | on entering, with the holder-died mark as 0 or 1; it then clears the mark |
//! | `stalled NAME PID` | if the file `stall-NAME` exists; it then reads its input |
//! | `out NAME` | before leaving |

use std::ffi::OsString;
use std::fs;
use std::process::Command;

use gme_tests::{Process, built, isolate, scratch, wait_for, wait_for_queue, wait_until};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::compiler::{Linking, Object, source};

type Contender = (&'static str, Vec<OsString>);

#[test]
fn four_languages_contend_while_one_is_killed() {
    let c = Object::compile(&source("contender.c"));
    let mut contenders: Vec<Contender> = vec![
        ("rust", vec![env!("CARGO_BIN_EXE_gme-contender").into()]),
        ("c", vec![c.link(Linking::Dynamic).into()]),
        ("shell", vec!["sh".into(), source("contender.sh").into(), built::gmectl().into()]),
    ];
    match std::env::var_os("GME_TEST_PYTHON") {
        Some(python) => contenders.push(("python", vec![python, source("contender.py").into()])),
        None => isolate::skip("the Python contender needs the wheel: libgme-shm/python/check adds it"),
    }
    for (victim, _) in &contenders {
        contend(&contenders, victim);
    }
}

fn contend(contenders: &[Contender], victim: &str) {
    let (segment, directory) = (scratch(), tempfile::tempdir().unwrap());
    let log = || fs::read_to_string(directory.path().join("log")).unwrap_or_default();
    let touch = |name: &str| fs::write(directory.path().join(name), "").unwrap();
    let passages = |name: &str| log().matches(&format!("out {name}\n")).count();
    let start = |(name, words): &Contender| {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(&directory).env("GME_SEGMENT", segment.name());
        (*name, Process::spawn(&mut command))
    };
    let mut running: Vec<_> = contenders.iter().map(start).collect();
    for (name, process) in &mut running {
        wait_until("all to make passages", || {
            assert_eq!(process.status(), None, "{name} ended");
            passages(name) >= 5
        });
    }

    touch(&format!("stall-{victim}"));
    let pid = wait_for("the victim to stall", || {
        log().split_once(&format!("stalled {victim} "))?.1.split_once('\n')?.0.parse().ok()
    });
    let queue = wait_for_queue(&segment.connect().unwrap(), "turns", 1, running.len() - 1).waiters;
    let before = log();
    kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
    for (name, _) in running.iter().filter(|(name, _)| *name != victim) {
        let enough = passages(name) + 5;
        wait_until("the others to carry on", || passages(name) >= enough);
    }
    touch("stop");
    for (name, process) in &mut running {
        assert_eq!(process.finish().status.success(), *name != victim, "{name}");
    }

    let (earlier, last) = before.rsplit_once(&format!("in {victim} 0\n")).unwrap();
    assert_eq!(last, format!("stalled {victim} {pid}\n"));
    assert!(turns(earlier).iter().all(|&(_, died)| !died));
    let later = log().split_off(before.len());
    let (order, told): (Vec<_>, Vec<_>) = turns(&later).into_iter().unzip();
    assert!(told[0] && !told[1..].contains(&true), "only the next holder sees the mark:\n{later}");
    assert!(queue.iter().zip(order).all(|(waiter, name)| waiter.session.as_deref() == Some(name)), "{later}");
}

/// Who entered and whether it saw the mark. Panics unless each left before the next came in.
fn turns(log: &str) -> Vec<(&str, bool)> {
    let words: Vec<_> = log.split_whitespace().collect();
    let turns = words.chunks(5).map(|turn| match *turn {
        ["in", name, died, "out", leaver] if name == leaver => (name, died == "1"),
        _ => panic!("two inside at {turn:?}:\n{log}"),
    });
    turns.collect()
}
