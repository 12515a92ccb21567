//! How flock(1) fails: a line that has the caller's bytes as they are, and a code of sysexits.h.

use std::ffi::OsStr;
use std::io::{self, Write};

use nix::errno::Errno;

use super::arguments::Subject;

const HINT: &[u8] = b"Try 'flock --help' for more information.\n";

#[derive(Clone, Copy)]
pub enum Code {
    Other = 1,
    Usage = 64,
    Data = 65,
    NoInput = 66,
    Unavailable = 69,
    System = 71,
    CannotCreate = 73,
}

pub struct Failure {
    code: u8,
    text: Vec<u8>,
    errno: Option<Errno>,
}

/// The parts as one line, after the program's name.
pub fn line(parts: &[&OsStr]) -> Vec<u8> {
    let parts = parts.iter().flat_map(|part| part.as_encoded_bytes());
    b"flock: ".iter().chain(parts).chain(b"\n").copied().collect()
}

impl Failure {
    pub fn new(code: Code, parts: &[&OsStr]) -> Self {
        Self { code: code as u8, text: line(parts), errno: None }
    }

    pub fn usage(message: &str) -> Self {
        Self::new(Code::Usage, &[message.as_ref()])
    }

    /// Ends with `code`, and says `message` if there is one.
    pub fn exit(code: u8, message: Option<&str>) -> Self {
        Self { code, text: message.map(|message| line(&[message.as_ref()])).unwrap_or_default(), errno: None }
    }

    /// The kernel has refused the lock, and not for a conflict.
    pub fn of_lock(subject: &Subject, errno: Errno) -> Self {
        let code = if matches!(errno, Errno::ENOLCK | Errno::ENOMEM) { Code::System } else { Code::Data };
        match subject {
            Subject::Path(path) => Self::new(code, &[path]),
            Subject::Descriptor(fd) => Self::new(code, &[fd.to_string().as_ref()]),
        }
        .because(errno)
    }

    /// Adds the C library's words for `errno`, which are not always those of `Errno::desc`.
    pub fn because(mut self, errno: Errno) -> Self {
        let described = io::Error::from(errno).to_string();
        self.text.pop();
        self.text.extend(format!(": {}\n", described.split(" (os error").next().unwrap_or_default()).bytes());
        Self { errno: Some(errno), ..self }
    }

    pub fn with_hint(mut self) -> Self {
        self.text.extend(HINT);
        self
    }

    pub fn errno(&self) -> Option<Errno> {
        self.errno
    }

    pub fn report(self) -> u8 {
        let _ = io::stderr().write_all(&self.text);
        self.code
    }
}
