//! A file that has outlasted a boot. Its clients are gone, its times mean nothing, and after a crash its pages may be
//! of different ages. So it is emptied in place, and keeps only its size, its access, its settings and its marks.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::attachment::Attachment;
use crate::error::Error;
use crate::segment::{LockView, Segment};
use crate::sys::identity::{UNKNOWN_BOOT, boot};
use crate::sys::presence::{find_lock, lock};

/// Every byte that a client or a daemon locks.
const EVERYONE: std::ops::Range<u64> = 0..1 << 62;
/// How long to wait for another process that is renewing the file, and may have been stopped.
const LONGEST_RENEWAL: Duration = Duration::from_secs(10);

/// Renews the file if it was last used under another boot id, and nobody uses it now. Containers may each show an id
/// of their own, so the ids alone do not decide. A file that `is_abandoned`, being retired with nobody to replace it,
/// is renewed too.
pub(super) fn renew_if_stale(
    name: &str,
    file: &File,
    segment: &Arc<Segment>,
    is_abandoned: impl Fn() -> bool,
) -> Result<(), Error> {
    let failed = |cause| Error::system(format!("renew the stale segment {name:?}"), cause);
    let (now, word, start) = (boot(), &segment.header().boot, Instant::now());
    let is_stale = || word.load() != 0 && (word.load() != now || now == UNKNOWN_BOOT) || is_abandoned();
    while is_stale() {
        if lock(file.as_raw_fd(), libc::F_WRLCK, EVERYONE).is_ok() {
            // A death in here leaves the file stale for everyone.
            let renewed =
                if is_stale() { renew(name, file, segment).map(|()| word.store(now)) } else { Ok(()) };
            lock(file.as_raw_fd(), libc::F_UNLCK, EVERYONE).map_err(|errno| failed(errno.into()))?;
            return renewed;
        }
        match find_lock(file, EVERYONE).map_err(|errno| failed(errno.into()))? {
            Some(bytes) if bytes != EVERYONE => break,
            _ if start.elapsed() > LONGEST_RENEWAL => return Err(failed(io::ErrorKind::TimedOut.into())),
            _ => std::thread::sleep(Duration::from_millis(1)),
        }
    }
    Ok(())
}

fn renew(name: &str, file: &File, segment: &Arc<Segment>) -> Result<(), Error> {
    let (at, header) = (Attachment::unseen(name, Arc::clone(segment))?, segment.header());
    header.boot.store(UNKNOWN_BOOT);
    // Whoever was inside died with the machine.
    for lock in
        LockView::in_use(&at).filter(|view| at.insiders(view.id).next().is_some()).map(|view| view.lock)
    {
        lock.marked.store(lock.cleared.load().wrapping_add(1));
    }
    let heritage = at.heritage();
    let zeros = vec![0; 1 << 16];
    for offset in (at.shape.directory_offset()..at.shape.bytes()).step_by(zeros.len()) {
        let zeros = &zeros[..zeros.len().min(at.shape.bytes() - offset)];
        file.write_all_at(zeros, offset as u64).map_err(|cause| Error::storage(name.as_ref(), cause))?;
    }
    header.indexing_clients.store(header.clients.load());
    at.unsettle();
    for word in [&header.retired, &header.daemon.client, &header.filled, &header.marks_forgotten] {
        word.store(0);
    }
    at.inherit(&heritage)
}
