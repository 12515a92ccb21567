//! `top` on a pseudo-terminal, read through a terminal emulator.

use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use gme_shm::Request;
use gme_tests::{Process, Puppet, built, scratch, wait_until};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::signal::Signal;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::many::crowd;
use crate::{gmectl, request};

struct Top {
    process: Process,
    master: PtyMaster,
    emulator: vt100::Parser,
}

fn set_size(master: &PtyMaster, columns: u16, rows: u16) {
    let size = ["cols", &columns.to_string(), "rows", &rows.to_string()];
    assert!(
        Process::run(Command::new("stty").args(["-F", &ptsname_r(master).unwrap()]).args(size))
            .status
            .success()
    );
}

impl Top {
    /// At 80×24.
    fn start(segment: &str) -> Self {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        set_size(&master, 80, 24);
        let mut command = Command::new("sh");
        command.args(["-c", r#"exec setsid --ctty "$0" top --interval 50ms <>"$1" >&0"#]);
        command.arg(built::gmectl()).arg(ptsname_r(&master).unwrap());
        let process = Process::spawn(command.env("GME_SEGMENT", segment).env("TERM", "xterm"));
        let mut top = Self { process, master, emulator: vt100::Parser::new(24, 80, 0) };
        top.wait_for_text("q quit");
        top
    }

    #[track_caller]
    fn wait_for(&mut self, what: &str, condition: impl Fn(&vt100::Screen) -> bool) {
        wait_until(what, || {
            let mut bytes = Vec::new();
            // It ends in an error, once nothing is left to read.
            let _ = self.master.read_to_end(&mut bytes);
            self.emulator.process(&bytes);
            condition(self.emulator.screen())
        });
    }

    #[track_caller]
    fn wait_for_text(&mut self, text: &str) {
        self.wait_for(text, |screen| screen.contents().contains(text));
    }

    fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    fn is_cooked(&self) -> bool {
        tcgetattr(&self.master).unwrap().local_flags.contains(LocalFlags::ECHO | LocalFlags::ICANON)
    }
}

#[test]
fn it_follows_the_locks_and_the_keys() {
    let segment = scratch();
    let name = segment.name();
    let mut top = Top::start(name);
    top.wait_for_text("no lock is in use");
    let mut holder = Puppet::holding(name, "gpu0", "llama");
    let waiter = Puppet::waiting(name, "gpu0", "whisper");
    top.wait_for_text("gpu0: session llama, 1 holder, 1 waiter");
    top.wait_for_text(&format!("1 {} whisper", waiter.pid()));
    holder.release();
    top.wait_for_text("l llama  w whisper");
    top.wait_for_text("ww\n");

    let client = segment.connect().unwrap();
    let _tape: Vec<_> = (0..40).map(|_| request(&client, "tape", Request::exclusive())).collect();
    top.wait_for_text("tape: held exclusively, 39 waiters");
    top.press("\x1b[A");
    top.wait_for_text("gpu0: session whisper");
    top.press("j");
    top.wait_for_text("tape: held exclusively");
    top.wait_for_text("deadlock");
    top.press(&"\x1b[6~".repeat(9));
    top.wait_for_text("\n39 ");
}

#[test]
fn a_long_list_can_be_scrolled_sorted_and_filtered() {
    let (segment, _requests) = crowd();
    let mut top = Top::start(segment.name());
    top.press("g");
    top.wait_for_text("locks 1-");
    top.wait_for_text("more), by name");
    top.wait_for("two long names that differ", |screen| {
        ["00.safetensors", "01.safetensors"].iter().all(|end| screen.contents().contains(end))
    });
    top.press("\x1b[F");
    top.wait_for_text("-20 of 20 (↑");

    top.press("ss");
    top.wait_for_text("by waiters");
    top.wait_for_text("40 waiters");
    top.wait_for_text("requests 1-");
    top.press("r");
    top.wait_for_text("by waiters, reversed");

    top.press("/Weights-q");
    top.wait_for_text("no lock matches the filter");
    top.press("\x7f1\r");
    top.wait_for_text("locks 1-10 of 10");
    top.press("\x1b");
    top.wait_for_text(" of 20");
    top.press("?");
    top.wait_for_text("Press any key to go back");
    top.press("x");
    top.wait_for_text(" of 20");
}

#[test]
fn a_pool_is_one_row_with_its_members_below() {
    let segment = scratch();
    let mut pool = segment.connect().unwrap().open_raw_pool("gpu", 0..4).unwrap();
    pool.acquire(Request::session("llama"), 2).unwrap();
    let mut top = Top::start(segment.name());
    for text in ["locks 1-1 of 1", "gpu[0-3]: pool of 4, gpu2 and gpu3 free", "\n- gpu1 "] {
        top.wait_for_text(text);
    }
}

#[test]
fn it_fits_any_size() {
    let segment = scratch();
    let _holder = Puppet::holding(segment.name(), "gpu0", "llama");
    let mut top = Top::start(segment.name());
    for (columns, rows) in [(2, 2), (20, 4), (45, 9), (300, 80)] {
        top.emulator = vt100::Parser::new(rows, columns, 0);
        set_size(&top.master, columns, rows);
        top.wait_for_text(if columns > 2 { "gpu0" } else { "se" });
    }
    top.press("q");
    assert!(top.process.finish().status.success());
}

#[test]
fn it_restores_the_terminal_however_it_ends() {
    let segment = scratch();
    let signals = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP];
    for ending in [Ok("q"), Ok("\x03")].into_iter().chain(signals.map(Err)) {
        let mut top = Top::start(segment.name());
        assert!(top.emulator.screen().alternate_screen() && !top.is_cooked());
        match ending {
            Ok(keys) => top.press(keys),
            Err(signal) => top.process.signal(signal),
        }
        top.wait_for("the usual screen", |screen| !screen.alternate_screen() && !screen.hide_cursor());
        let status = top.process.finish().status;
        // A signal that the tests were started ignoring, as in a background job, becomes an exit code.
        let code = status.code().or(status.signal().map(|signal| 128 + signal));
        assert_eq!(code, Some(ending.err().map_or(0, |signal| 128 + signal as i32)));
        assert!(top.is_cooked());
    }
}

#[test]
fn it_ends_when_the_terminal_hangs_up() {
    let segment = scratch();
    let Top { mut process, master, .. } = Top::start(segment.name());
    drop(master);
    assert!(!process.finish().stderr.contains("panicked"));
}

#[test]
fn without_a_terminal_it_points_to_status() {
    let output = Process::run(&mut gmectl(scratch().name(), &["top"]));
    assert_eq!((output.status.code(), output.stdout.as_str()), (Some(64), ""));
    assert!(output.stderr.contains("needs a terminal") && output.stderr.contains("gmectl status"));
}
