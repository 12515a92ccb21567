//! What a command line asks for. Of two options that contradict each other, the later counts.

use std::ffi::OsString;
use std::os::fd::RawFd;

use gme_shm::file_lock::{Kind, Mode};

use super::failure::Failure;
use super::help;
use super::numbers::{self, read};
use super::options::{Key, Reader};

pub enum Parsed {
    Call(Call),
    /// The help or the version.
    Print(String),
}

pub enum Subject {
    Path(OsString),
    Descriptor(RawFd),
}

pub struct Call {
    pub subject: Subject,
    pub kind: Kind,
    /// `None` unlocks.
    pub mode: Option<Mode>,
    /// In seconds. It may be negative, or not a number.
    pub timeout: Option<f64>,
    pub no_wait: bool,
    pub conflict_code: u8,
    pub close: bool,
    pub no_fork: bool,
    pub verbose: bool,
    pub segment: Option<OsString>,
    /// Empty if there is none.
    pub command: Vec<OsString>,
}

pub fn parse(words: Vec<OsString>) -> Result<Parsed, Failure> {
    if words.is_empty() {
        return Err(Failure::usage("not enough arguments").with_hint());
    }
    let mut call = Call {
        subject: Subject::Descriptor(-1),
        kind: Kind::Flock,
        mode: Some(Mode::Exclusive),
        timeout: None,
        no_wait: false,
        conflict_code: 1,
        close: false,
        no_fork: false,
        verbose: false,
        segment: None,
        command: Vec::new(),
    };
    let (mut reader, mut range, mut descriptor) = (Reader::new(words), None, None);
    while descriptor.is_none() || !reader.is_at_script() {
        let Some((key, value)) = reader.option()? else { break };
        match key {
            Key::Shared => call.mode = Some(Mode::Shared),
            Key::Exclusive => call.mode = Some(Mode::Exclusive),
            Key::Unlock => call.mode = None,
            Key::NoWait => call.no_wait = true,
            Key::Timeout => call.timeout = Some(read(&value, "invalid timeout", numbers::seconds)?),
            Key::ConflictCode => {
                let code = read(&value, "invalid exit code", numbers::integer)?.try_into();
                call.conflict_code =
                    code.map_err(|_| Failure::usage("exit code out of range (expected 0 to 255)"))?;
            }
            Key::Close => call.close = true,
            Key::NoFork => call.no_fork = true,
            Key::Verbose => call.verbose = true,
            Key::Fcntl => range = range.or(Some((0, 0))),
            Key::Start => {
                range.get_or_insert((0, 0)).0 = read(&value, "invalid as start offset", numbers::size)?
            }
            Key::Length => {
                range.get_or_insert((0, 0)).1 =
                    read(&value, "invalid as length of lock range", numbers::size)?;
            }
            Key::Descriptor => descriptor = Some(read(&value, "invalid file descriptor", numbers::integer)?),
            Key::Segment => call.segment = Some(value),
            Key::Help => return Ok(Parsed::Print(help::text())),
            Key::Version => return Ok(Parsed::Print(help::VERSION.into())),
        }
    }
    if call.no_fork && call.close {
        return Err(Failure::usage("the --no-fork and --close options are incompatible"));
    }
    call.kind = range.map_or(Kind::Flock, |(start, length)| Kind::Range { start, length });
    call.subject = subject(&mut reader, descriptor)?;
    call.command = command(reader)?;
    Ok(Parsed::Call(call))
}

fn subject(reader: &mut Reader, descriptor: Option<RawFd>) -> Result<Subject, Failure> {
    if let Some(fd) = descriptor {
        return reader
            .words
            .front()
            .map(|_| Subject::Descriptor(fd))
            .ok_or_else(|| Failure::usage("missing command"));
    }
    match reader.words.pop_front() {
        None => Err(Failure::usage("requires file descriptor, file or directory")),
        Some(word) if reader.words.is_empty() => {
            read(&word, "bad file descriptor", numbers::integer).map(Subject::Descriptor)
        }
        Some(word) => Ok(Subject::Path(word)),
    }
}

fn command(reader: Reader) -> Result<Vec<OsString>, Failure> {
    let (is_script, words) = (reader.is_at_script(), Vec::from(reader.words));
    match &words[..] {
        [_, script] if is_script => {
            let shell = std::env::var_os("SHELL").filter(|shell| !shell.is_empty());
            Ok(vec![shell.unwrap_or_else(|| "/bin/sh".into()), "-c".into(), script.clone()])
        }
        [option, ..] if is_script => {
            Err(Failure::usage(&format!("{} requires exactly one command argument", option.display())))
        }
        _ => Ok(words),
    }
}
