//! `gmectl flock`: flock(1) of util-linux, with a queue before the kernel's lock.
//!
//! Scripts depend on its syntax, messages and exit codes, so it shares neither the parser nor the error reports of the
//! other subcommands. Nothing that goes wrong with gme is an error here: the file is then locked without a queue.

mod arguments;
mod failure;
mod help;
mod numbers;
mod options;
mod taking;

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use gme_shm::file_lock::{self, KernelLock, Kind, Mode, Turn};
use nix::errno::Errno;
use nix::fcntl::{self, OFlag};

use self::arguments::{Call, Parsed, Subject};
use self::failure::{Code, Failure, line};
pub use self::help::Args;

/// Runs flock if the command line asks for it, by the program's name or by the subcommand.
pub fn run_if_called() -> Option<ExitCode> {
    let mut words = std::env::args_os();
    let mut ours = Vec::new();
    if Path::new(&words.next()?).file_name() != Some("flock".as_ref()) {
        loop {
            match words.next()? {
                word if word == "flock" => break,
                word if word == "--segment" => ours.extend([word, words.next()?]),
                word if word.as_encoded_bytes().starts_with(b"--segment=") => ours.push(word),
                _ => return None,
            }
        }
    }
    ours.extend(words);
    Some(run(ours).unwrap_or_else(Failure::report).into())
}

fn run(words: Vec<OsString>) -> Result<u8, Failure> {
    let call = match arguments::parse(words)? {
        Parsed::Call(call) => call,
        Parsed::Print(text) => return print(text.as_bytes()).map(|()| 0),
    };
    let started = Instant::now();
    let (file, lock, turn) = lock_subject(&call)?;
    let took = started.elapsed();
    let mut report = Vec::new();
    if call.verbose {
        let took = format!("getting lock took {}.{:06} seconds", took.as_secs(), took.subsec_micros());
        report = line(&[took.as_ref()]);
        report
            .extend(call.command.iter().take(1).flat_map(|program| line(&["executing ".as_ref(), program])));
    }
    // flock(1) buffers it, so in a pipe or a file the report follows the command's output.
    if call.no_fork || io::stdout().is_terminal() {
        let _ = print(&std::mem::take(&mut report));
    }
    let status = execute(&call, lock, turn, file);
    print(&report).and(status)
}

/// Opens the file, if it is given by name, and locks or unlocks it.
fn lock_subject(call: &Call) -> Result<(Option<OwnedFd>, KernelLock, Option<Turn>), Failure> {
    let take = |fd| {
        let lock = KernelLock { fd, kind: call.kind };
        taking::take(call, lock).map(|turn| (lock, turn))
    };
    let path = match &call.subject {
        Subject::Descriptor(fd) => return take(*fd).map(|(lock, turn)| (None, lock, turn)),
        Subject::Path(path) => path,
    };
    let writes = call.kind != Kind::Flock && call.mode == Some(Mode::Exclusive);
    let mut file = open(path, if writes { OFlag::O_WRONLY } else { OFlag::O_RDONLY })?;
    let mut taken = take(file.as_raw_fd());
    // NFS makes a record lock of it, for which the file must be open for writing.
    let is_refused = |failure: &Failure| matches!(failure.errno(), Some(Errno::EBADF | Errno::EIO));
    if call.mode != Some(Mode::Shared) && taken.as_ref().is_err_and(is_refused) {
        drop(file);
        file = open_as(path, OFlag::O_RDWR).map_err(|errno| Failure::of_lock(&call.subject, errno))?;
        taken = take(file.as_raw_fd());
    }
    taken.map(|(lock, turn)| (Some(file), lock, turn))
}

fn open(path: &OsStr, access: OFlag) -> Result<OwnedFd, Failure> {
    let opened = match open_as(path, access | OFlag::O_CREAT) {
        Err(Errno::EISDIR) => open_as(path, OFlag::O_RDONLY),
        opened => opened,
    };
    opened.map_err(|errno| {
        let code = match errno {
            Errno::ENOMEM | Errno::EMFILE | Errno::ENFILE => Code::System,
            Errno::EROFS | Errno::ENOSPC => Code::CannotCreate,
            _ => Code::NoInput,
        };
        Failure::new(code, &["cannot open lock file ".as_ref(), path]).because(errno)
    })
}

/// The command inherits the descriptor.
fn open_as(path: &OsStr, flags: OFlag) -> nix::Result<OwnedFd> {
    fcntl::open(path, flags | OFlag::O_NOCTTY, nix::sys::stat::Mode::from_bits_truncate(0o666))
}

/// The file is closed before the turn is dropped, so that the next in the queue finds it free.
fn execute(
    call: &Call,
    lock: KernelLock,
    mut turn: Option<Turn>,
    _file: Option<OwnedFd>,
) -> Result<u8, Failure> {
    let Some((program, arguments)) = call.command.split_first() else { return Ok(0) };
    let mut command = file_lock::command(program, call.close.then_some(lock.fd));
    command.args(arguments);
    let ended = if call.no_fork {
        // To the queue an exec is a death.
        drop(turn);
        Err(command.exec())
    } else {
        turn.iter_mut().for_each(Turn::enter);
        command.status()
    };
    let status = ended.map_err(|error| {
        let errno = Errno::from_raw(error.raw_os_error().unwrap_or_default());
        let code = if errno == Errno::ENOMEM { Code::System } else { Code::Unavailable };
        match errno {
            Errno::EAGAIN => Failure::new(Code::System, &["fork failed".as_ref()]),
            _ => Failure::new(code, &["failed to execute ".as_ref(), program]),
        }
        .because(errno)
    })?;
    Ok(status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or_default()) as u8)
}

fn print(text: &[u8]) -> Result<(), Failure> {
    match io::stdout()
        .write_all(text)
        .map_err(|error| Errno::from_raw(error.raw_os_error().unwrap_or_default()))
    {
        Ok(()) | Err(Errno::EPIPE) => Ok(()),
        Err(errno) => Err(Failure::new(Code::Other, &["write error".as_ref()]).because(errno)),
    }
}
