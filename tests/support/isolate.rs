//! Running a test's body in a process of its own, by starting the test program again for that one test.
//!
//! Each function must be the whole of its test. Ask for anything in [`built`](crate::built) before calling it,
//! since that process builds nothing.

use std::io::Write;
use std::process::Command;

use nix::mount::{MsFlags, mount};

use crate::{DEADLINE, Process};

const INSIDE: &str = "GME_TEST_ISOLATED";

/// Runs `body` where no other test has a thread, so that it may fork, count allocations or close descriptors.
pub fn alone(body: impl FnOnce()) {
    if is_inside() {
        watchdog();
        body();
    } else {
        run_again(Command::new("env"));
    }
}

/// Runs `body` [`alone`], as root (of a new user namespace, if need be), with an empty `/dev/shm` of its own.
pub fn with_private_shm(body: impl FnOnce()) {
    if is_inside() {
        mount(Some("tmpfs"), "/dev/shm", Some("tmpfs"), MsFlags::empty(), Some("mode=1777"))
            .expect("a new tmpfs");
        alone(body);
    } else if let Some(command) = unshare(&["--mount"]) {
        run_again(command);
    }
}

/// `unshare(1)` with `options`, in a new user namespace unless this is root. Where that is refused it says that the
/// test is skipped.
pub fn unshare(options: &[&str]) -> Option<Command> {
    let command = || {
        let mut command = Command::new("unshare");
        command.args((!is_root()).then_some("--map-root-user")).args(options);
        command
    };
    match command().arg("true").output() {
        Ok(output) if output.status.success() => return Some(command()),
        Ok(output) => skip(String::from_utf8_lossy(&output.stderr).trim()),
        Err(error) => skip(&format!("cannot run unshare: {error}")),
    }
    None
}

/// Has SIGALRM end this process unless it calls again within twice the [`DEADLINE`]. Isolated tests and their forks
/// start with it set, so they may make calls that block.
pub fn watchdog() {
    nix::unistd::alarm::set(2 * DEADLINE.as_secs() as u32);
}

/// Whether this process has uid 0.
pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// Says, past the capture of the test's output, that it was skipped and why.
pub fn skip(why: &str) {
    let _ = writeln!(std::io::stderr(), "SKIPPED {}: {why}", test_name());
}

pub(crate) fn is_inside() -> bool {
    std::env::var_os(INSIDE).is_some()
}

fn test_name() -> String {
    std::thread::current().name().expect("a test's thread bears its name").into()
}

fn run_again(mut wrapper: Command) {
    wrapper.arg(std::env::current_exe().expect("the test's own path")).env(INSIDE, "1");
    let mut process =
        Process::spawn(wrapper.args(["--exact", &test_name(), "--include-ignored", "--nocapture"]));
    // The watchdog inside is the deadline.
    let output = process.finish_unhurried();
    assert!(
        output.status.success() && output.stdout.contains("1 passed"),
        "the test's own process failed: {}",
        output.status
    );
    let _ = std::io::stderr().write_all(output.stderr.as_bytes());
}
