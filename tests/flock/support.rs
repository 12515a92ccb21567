//! A folder with the file `f`, a segment, and shells in which `flock` is a link to gmectl.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use gme_shm::Client;
use gme_shm::admin::Scratch;
use gme_shm::file_lock::{Kind, Mode, Wanted};
use gme_shm::status::LockStatus;
use gme_tests::{Output, Process, built, scratch, wait_for_queue};
use nix::fcntl::{Flock, FlockArg};
use tempfile::TempDir;

/// Says that it is inside, and stays until it reads a line or its input ends.
pub const HOLD: &str = "-c 'echo in; read -r _; exit 0'";

pub struct Stage {
    pub client: Client,
    pub segment: Scratch,
    folder: TempDir,
}

impl Stage {
    pub fn new() -> Self {
        let (segment, folder) = (scratch(), TempDir::new().unwrap());
        let stage = Self { client: segment.connect().unwrap(), segment, folder };
        fs::create_dir(stage.path("bin")).unwrap();
        symlink(built::gmectl(), stage.path("bin/flock")).unwrap();
        symlink(built::gmectl(), stage.path("bin/gmectl")).unwrap();
        File::create(stage.path("f")).unwrap();
        stage
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn start(&self, script: &str) -> Process {
        let path = format!("{}:{}", self.path("bin").display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).current_dir(&self.folder).env("PATH", path).env("SHELL", "/bin/sh");
        Process::spawn(shell.env("GME_SEGMENT", self.segment.name()))
    }

    pub fn run(&self, script: &str) -> Output {
        self.start(script).finish()
    }

    /// What a script that must succeed in silence prints.
    #[track_caller]
    pub fn output(&self, script: &str) -> String {
        let output = self.run(script);
        assert!(output.status.success() && output.stderr.is_empty(), "{script}: {output:?}");
        output.stdout
    }

    /// `flock ARGUMENTS`, once it is inside.
    pub fn holder(&self, arguments: &str) -> Process {
        let holder = self.start(&format!("exec flock {arguments} {HOLD}"));
        holder.wait_for_stdout("in\n");
        holder
    }

    /// A script that comes to be the last of so many holders and waiters of `f`.
    #[track_caller]
    pub fn waiter(&self, script: &str, holders: usize, waiters: usize) -> Process {
        let waiter = self.start(script);
        self.wait_for_queue(holders, waiters);
        waiter
    }

    #[track_caller]
    pub fn wait_for_queue(&self, holders: usize, waiters: usize) -> LockStatus {
        let wanted = Wanted { path: self.path("f"), kind: Kind::Flock, mode: Mode::Exclusive };
        wait_for_queue(&self.client, &wanted.queue_name().unwrap(), holders, waiters)
    }

    /// The test's own lock on `f`, with no queue. `None` if the kernel refuses it.
    pub fn plain_lock(&self) -> Option<Flock<File>> {
        Flock::lock(File::open(self.path("f")).unwrap(), FlockArg::LockExclusiveNonblock).ok()
    }
}
