//! What wakes the daemon: a change to the segment's file, or an alarm that it set.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe::Receiver;

/// Hears when a client ends or calls for the daemon, and when the file is deleted or renamed.
pub(crate) struct Watch {
    inotify: Inotify,
    events: Events,
    file: Option<WatchDescriptor>,
}

impl Watch {
    pub fn new() -> Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)
            .context("cannot use inotify (raise the sysctl fs.inotify.max_user_instances)")?;
        Ok(Self { events: Events::of(&inotify)?, inotify, file: None })
    }

    /// Turns to the file that is now at `path`. If that has gone already, the caller's first look finds out.
    pub fn follow(&mut self, path: &Path) -> Result<()> {
        if let Some(old) = self.file.take() {
            // The kernel may have ended the watch with the file.
            let _ = self.inotify.rm_watch(old);
        }
        let events = AddWatchFlags::IN_CLOSE_WRITE | AddWatchFlags::IN_ATTRIB | AddWatchFlags::IN_MOVE_SELF;
        self.file = match self.inotify.add_watch(path, events | AddWatchFlags::IN_DONT_FOLLOW) {
            Err(Errno::ENOENT) => None,
            watch => Some(watch.with_context(|| {
                format!("cannot watch {} (raise the sysctl fs.inotify.max_user_watches)", path.display())
            })?),
        };
        Ok(())
    }

    /// Every event calls for the same look at the segment, so none is told from another and a lost one does no harm.
    pub async fn changed(&self) -> Result<()> {
        self.events.next().await.context("cannot read from inotify")
    }
}

/// A timer finer than tokio's, whose millisecond would be most of the time that a repair takes.
pub(crate) struct Alarm {
    timer: TimerFd,
    events: Events,
}

impl Alarm {
    pub fn new() -> Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)
                .context("cannot create a timer")?;
        Ok(Self { events: Events::of(&timer)?, timer })
    }

    /// Returns at `time`, and never if there is none.
    pub async fn at(&self, time: Option<Instant>) -> Result<()> {
        let Some(time) = time else { return std::future::pending().await };
        let left = time.saturating_duration_since(Instant::now());
        if left == Duration::ZERO {
            return Ok(());
        }
        self.timer
            .set(Expiration::OneShot(left.into()), TimerSetTimeFlags::empty())
            .context("cannot set a timer")?;
        self.events.next().await.context("cannot read a timer")
    }
}

/// A non-blocking descriptor of which only the arrival of bytes matters. Tokio reads it as it would a pipe, since its
/// own type for other descriptors cannot be made without `unsafe`.
struct Events(Receiver);

impl Events {
    fn of(source: impl AsFd) -> io::Result<Self> {
        Receiver::from_owned_fd_unchecked(source.as_fd().try_clone_to_owned()?).map(Self)
    }

    async fn next(&self) -> io::Result<()> {
        loop {
            self.0.readable().await?;
            match self.0.try_read(&mut [0; 4096]) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return outcome.map(drop),
            }
        }
    }
}
