//! The event loop.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use gme_shm::admin::Reservation;
use nix::time::ClockId;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{debug, error, info, warn};

use crate::cli::Cli;
use crate::config::Config;
use crate::crowd::Crowd;
use crate::keeper::Keeper;
use crate::metrics::Server;
use crate::report::{self, Deadlocks};
use crate::rounds::{Job, Rounds};
use crate::systemd::{Watchdog, notify};
use crate::watch::{Alarm, News, Watch};

/// Serves `segment` until a signal says to stop.
pub(crate) fn run(cli: &Cli, segment: &str, config: Config) -> Result<()> {
    // The one other thread reads the segment for a scrape, which must not hold up a repair.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(1).build();
    runtime.context("cannot start the event loop")?.block_on(serve(cli, segment, config))
}

async fn serve(cli: &Cli, segment: &str, config: Config) -> Result<()> {
    // Before the file appears, since whoever waits for it may send one at once.
    let mut hangup = signal(SignalKind::hangup())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let (alarm, mut watchdog) = (Alarm::new()?, Watchdog::new());
    let mut daemon = Daemon::start(segment, config)?;
    notify(&[NotifyState::Ready]);
    info!("gmed {} is ready", env!("CARGO_PKG_VERSION"));

    loop {
        let next = daemon.rounds.next();
        tokio::select! {
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            _ = hangup.recv() => daemon.reload(cli.config(segment)),
            news = daemon.watch.news() => daemon.hear(news?),
            ended = daemon.crowd.ended() => daemon.bury(&ended?),
            rung = alarm.at(next.map(|(_, time)| time)) => {
                rung?;
                next.map_or(Ok(()), |(job, _)| daemon.work(job))?;
            }
            () = daemon.metrics.accept(daemon.keeper.warden.client()) => {}
            () = watchdog.feed() => {}
        }
    }
    daemon.stop();
    Ok(())
}

struct Daemon {
    config: Config,
    keeper: Keeper,
    watch: Watch,
    rounds: Rounds,
    crowd: Crowd,
    metrics: Server,
    deadlocks: Deadlocks,
    phase: Phase,
}

/// How far the replacement of the segment has come. Each step is logged once.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Serving,
    Draining,
    /// It has drained, but its successor could not be made.
    Stuck,
}

impl Daemon {
    fn start(segment: &str, config: Config) -> Result<Self> {
        // All that can fail for other reasons comes before the segment is made.
        let reservation = Reservation::take(segment)?;
        let (watch, crowd, metrics) = (Watch::new()?, Crowd::new()?, Server::start(config.metrics));
        let mut keeper = Keeper::start(reservation, segment, &config)?;
        keeper.apply(&Config::default(), &config)?;
        let (rounds, deadlocks) = Default::default();
        let mut daemon =
            Self { config, keeper, watch, rounds, crowd, metrics, deadlocks, phase: Phase::Serving };
        daemon.take_up_segment()?;
        // So that a resize of a segment that nobody holds is over when the daemon says that it is ready.
        daemon.work(Job::Patrol)?;
        Ok(daemon)
    }

    fn take_up_segment(&mut self) -> Result<()> {
        let path = self.keeper.warden.path();
        self.watch.follow(path)?;
        notify(&[NotifyState::Status(&format!("Serving {}", path.display()))]);
        (self.phase, self.deadlocks) = (Phase::Serving, Deadlocks::default());
        self.crowd.forget();
        // Clients may have died while nobody was watching.
        self.rounds.changed(Instant::now());
        Ok(())
    }

    fn hear(&mut self, news: News) {
        self.crowd.disturb();
        match news {
            News::Opened => self.rounds.opened(Instant::now()),
            News::Changed => self.rounds.changed(Instant::now()),
        }
    }

    fn bury(&self, clients: &[u64]) {
        self.keeper.warden.sweep_among(clients);
        report::deaths(&self.keeper.warden);
    }

    fn work(&mut self, job: Job) -> Result<()> {
        let (warden, before) = (&self.keeper.warden, processor_time());
        match job {
            Job::Patrol => self.crowd.patrol(warden),
            Job::Sweep => {
                match self.crowd.sweep(warden) {
                    0 => {}
                    found => debug!("reclaimed {found} seats and slots"),
                }
                self.deadlocks.report(warden, self.crowd.is_large());
            }
        }
        report::deaths(warden);
        let retirement = warden.retirement();
        let drained = job == Job::Patrol && retirement.is_some() && warden.has_drained();
        self.rounds.done(job, Instant::now(), processor_time().saturating_sub(before));

        let Some(why) = retirement else { return Ok(()) };
        if self.phase == Phase::Serving {
            self.phase = Phase::Draining;
            report::retirement(why, &warden.client().snapshot());
            notify(&[NotifyState::Status("Waiting for the holders of the old segment to leave")]);
        }
        self.rounds.draining(Instant::now());
        if drained { self.replace_segment() } else { Ok(()) }
    }

    fn replace_segment(&mut self) -> Result<()> {
        // The last holder may have left by dying.
        self.keeper.warden.sweep();
        report::deaths(&self.keeper.warden);
        match self.keeper.successor(&self.config).and_then(|successor| self.keeper.hand_over(successor)) {
            Ok(()) => return self.take_up_segment(),
            Err(_) if self.phase == Phase::Stuck => {}
            // Exiting would give up the name, and the marks that only the old segment has.
            Err(error) => {
                self.phase = Phase::Stuck;
                error!("cannot replace the segment, and will keep trying: {error:#}");
                notify(&[NotifyState::Status("Cannot replace the segment; see the log")]);
            }
        }
        self.rounds.stuck(Instant::now());
        Ok(())
    }

    fn reload(&mut self, config: Result<Config>) {
        notify(&[NotifyState::Reloading]);
        match config.and_then(|config| self.apply(config)) {
            Ok(()) => info!("reloaded the settings"),
            Err(error) => error!("keeping the old settings: {error:#}"),
        }
        notify(&[NotifyState::Ready]);
        self.rounds.changed(Instant::now());
    }

    fn apply(&mut self, config: Config) -> Result<()> {
        let applied =
            self.metrics.listen(config.metrics).and_then(|()| self.keeper.apply(&self.config, &config));
        if applied.is_ok() {
            self.config = config;
        } else {
            self.metrics.listen_when_possible(self.config.metrics);
        }
        applied
    }

    fn stop(self) {
        notify(&[NotifyState::Stopping]);
        let warden = &self.keeper.warden;
        report::deaths(warden);
        if warden.retirement().is_some() && warden.has_lost_name() && !warden.has_drained() {
            warn!("stopping while the deleted segment has holders; a new segment will not wait for them");
        } else {
            info!("stopping; the segment and every hold stay in place");
        }
    }
}

/// Unlike the time that passes, this does not grow when the machine is busy.
fn processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
}
