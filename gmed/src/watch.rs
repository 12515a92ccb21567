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

pub(crate) enum News {
    Opened,
    /// Anything else, since all else calls for the same look at the segment.
    Changed,
}

/// Hears when a client connects, ends or calls for the daemon, and when the file is deleted or renamed.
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
        let changes = AddWatchFlags::IN_CLOSE_WRITE | AddWatchFlags::IN_ATTRIB | AddWatchFlags::IN_MOVE_SELF;
        let events = changes | AddWatchFlags::IN_OPEN;
        self.file = match self.inotify.add_watch(path, events | AddWatchFlags::IN_DONT_FOLLOW) {
            Err(Errno::ENOENT) => None,
            watch => Some(watch.with_context(|| {
                format!("cannot watch {} (raise the sysctl fs.inotify.max_user_watches)", path.display())
            })?),
        };
        Ok(())
    }

    /// An overflow of the kernel's queue counts as a change, so a lost event does no harm.
    pub async fn news(&self) -> Result<News> {
        let read = || Ok(self.inotify.read_events()?);
        let events = self.events.next(read).await.context("cannot read from inotify")?;
        let only_opened = events.iter().all(|event| event.mask == AddWatchFlags::IN_OPEN);
        Ok(if only_opened { News::Opened } else { News::Changed })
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
        self.events.next(|| Ok(self.timer.wait()?)).await.context("cannot read a timer")
    }
}

/// A non-blocking descriptor to wait on. Tokio takes it for a pipe, since its
/// own type for other descriptors cannot be made without `unsafe`.
pub(crate) struct Events(Receiver);

impl Events {
    pub fn of(source: impl AsFd) -> io::Result<Self> {
        Receiver::from_owned_fd_unchecked(source.as_fd().try_clone_to_owned()?).map(Self)
    }

    /// Calls `read` whenever the descriptor may be ready, until it would not block.
    pub async fn next<T>(&self, mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        loop {
            self.0.readable().await?;
            match self.0.try_io(&mut read) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
    }
}
