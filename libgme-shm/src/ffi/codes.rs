//! Errors as C sees them: a negative code, and a message kept for each thread.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::Error;

pub(super) enum Failure {
    Null,
    InUse,
    Panic,
    Recovery,
    Library(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

/// The text of code 0, -1, -2 and so on.
const TEXTS: [&CStr; 22] = [
    c"success",
    c"the lock was not available in time",
    c"an argument is null or out of range",
    c"a name is empty, too long, not UTF-8, or has a character that is not allowed",
    c"this handle already holds its lock",
    c"this handle does not hold its lock",
    c"another thread is in a call on this handle",
    c"this client or handle was inherited through fork; connect again in the child",
    c"the segment does not exist; start gmed",
    c"no permission to open the segment; join its group",
    c"the file at the segment's name is a link, another user's, or writable by all; have it removed",
    c"the segment has an unknown layout version; upgrade this program",
    c"the segment is damaged; remove it once nobody uses it",
    c"the segment was deleted or retired, and no other can follow; release its locks and connect again",
    c"all seats of the segment are taken; raise the limit with gmed --seats",
    c"all locks of the segment are in use; raise the limit with gmed --locks",
    c"/dev/shm, or the segment's other file system, is full; free space or enlarge it",
    c"a system call failed; gme_last_error has the details",
    c"an internal error in libgme-shm",
    c"this process is the command of a gmectl run that holds the lock, so the wait would never end",
    c"the segment is on a file system, or in a namespace, where holders could not be kept apart",
    c"the recovery failed; the lock is not held, and stays marked",
];

impl Failure {
    fn code(&self) -> c_int {
        match self {
            Self::Library(Error::Timeout) => -1,
            Self::Null | Self::Library(Error::Invalid(_) | Error::BadPool(_)) => -2,
            Self::Library(Error::BadName { .. }) => -3,
            Self::Library(Error::AlreadyHeld) => -4,
            Self::Library(Error::NotHeld) => -5,
            Self::InUse => -6,
            Self::Library(Error::Forked) => -7,
            Self::Library(Error::NoSegment { .. }) => -8,
            Self::Library(Error::Denied { .. }) => -9,
            Self::Library(Error::Untrusted { .. }) => -10,
            Self::Library(Error::Layout { .. }) => -11,
            Self::Library(Error::Damaged { .. }) => -12,
            Self::Library(Error::Retired { .. }) => -13,
            Self::Library(Error::OutOfSeats { .. }) => -14,
            Self::Library(Error::OutOfLocks { .. }) => -15,
            Self::Library(Error::NoSpace { .. }) => -16,
            Self::Library(Error::System { .. } | Error::DaemonRunning { .. }) => -17,
            Self::Panic => -18,
            Self::Library(Error::Deadlock { .. }) => -19,
            Self::Library(Error::Unsupported { .. }) => -20,
            Self::Recovery => -21,
        }
    }

    /// Keeps the failure for `gme_last_error`, and returns its code.
    #[cold]
    fn remember(self) -> c_int {
        let code = self.code();
        let details = match self {
            // A failed try may be in a loop, and has no details to allocate for.
            Self::Library(error) if code != -1 => CString::new(error.to_string()).ok(),
            _ => None,
        };
        let _ = LAST.try_with(|last| last.try_borrow_mut().map(|mut last| *last = (code, details)));
        code
    }
}

thread_local! {
    static LAST: RefCell<(c_int, Option<CString>)> = const { RefCell::new((0, None)) };
}

/// Runs `work` and turns its failure, or its panic, into a code.
#[inline(always)]
pub(super) fn report(work: impl FnOnce() -> Result<c_int, Failure>) -> c_int {
    catch_unwind(AssertUnwindSafe(|| work().unwrap_or_else(Failure::remember)))
        .unwrap_or_else(|_| Failure::Panic.remember())
}

#[unsafe(no_mangle)]
pub extern "C" fn gme_strerror(code: c_int) -> *const c_char {
    let text = code.checked_neg().and_then(|index| TEXTS.get(usize::try_from(index).ok()?));
    text.unwrap_or(&c"unknown error code").as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn gme_last_error() -> *const c_char {
    let message = LAST.try_with(|last| match &*last.borrow() {
        (_, Some(details)) => details.as_ptr(),
        (code, None) => gme_strerror(*code),
    });
    message.unwrap_or(gme_strerror(0))
}
