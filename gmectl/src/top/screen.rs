//! The terminal, borrowed: it is given back on a return, an error, a panic, a signal or a stop.
//!
//! Keys and signals are awaited together in one `poll`, so no handler runs and a hang-up cannot make it spin.

use std::io::{self, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal::{self, *};
use nix::sys::signal::{SigSet, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::{Frame, Terminal};

use super::keys::{self, Key};

const CAUGHT: [Signal; 10] =
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGTSTP, SIGCONT, SIGWINCH];

pub enum Event {
    Key(Key),
    End(Signal),
}

pub struct Screen {
    /// Its own drop would panic, in printing a complaint, once the terminal has hung up.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>,
    signals: SignalFd,
}

impl Screen {
    pub fn is_available() -> bool {
        let capable = std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        capable && io::stdin().is_terminal() && io::stdout().is_terminal()
    }

    pub fn open() -> io::Result<Self> {
        let terminal = ManuallyDrop::new(Terminal::new(CrosstermBackend::new(io::stdout()))?);
        let caught = SigSet::from_iter(CAUGHT);
        let mut screen = Self { terminal, signals: SignalFd::with_flags(&caught, SfdFlags::SFD_NONBLOCK)? };
        // Before the message is printed, or it would vanish with the alternate screen.
        let report_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            report_panic(panic);
        }));
        // In the background this stops the process, which must then still be killable.
        terminal::enable_raw_mode()?;
        caught.thread_block()?;
        screen.take()?;
        Ok(screen)
    }

    fn take(&mut self) -> io::Result<()> {
        // A shell resets the modes of a job that it finds stopped.
        terminal::disable_raw_mode().and_then(|()| terminal::enable_raw_mode())?;
        execute!(io::stdout(), EnterAlternateScreen, Clear(ClearType::All))?;
        // Forgets the last frame, so that the next is drawn whole.
        self.terminal.swap_buffers();
        Ok(())
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame)) -> io::Result<()> {
        self.terminal.draw(draw).map(drop)
    }

    /// Stops this process until the shell continues it.
    pub fn suspend(&mut self) -> io::Result<()> {
        give_back();
        let stop = SigSet::from(SIGTSTP);
        stop.thread_unblock().and_then(|()| raise(SIGTSTP)).and_then(|()| stop.thread_block())?;
        self.take()
    }

    /// Returns at a key, a signal or a change of size, and after `longest` at the latest.
    pub fn wait(&mut self, longest: Duration) -> io::Result<Vec<Event>> {
        let input = io::stdin();
        let mut sources = [input.as_fd(), self.signals.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let longest = PollTimeout::try_from(longest.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX);
        match poll(&mut sources, longest) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
        let mut events = Vec::new();
        if sources[0].any() != Some(false) {
            let mut bytes = [0; 256];
            match nix::unistd::read(&input, &mut bytes) {
                Ok(0) | Err(_) => return Ok(vec![Event::End(SIGHUP)]),
                Ok(length) => events.extend(keys::parse(&bytes[..length]).into_iter().map(Event::Key)),
            }
        }
        while let Some(signal) = self.signals.read_signal()? {
            match Signal::try_from(signal.ssi_signo as i32)? {
                SIGWINCH => {}
                SIGCONT => self.take()?,
                SIGTSTP => events.push(Event::Key(Key::Suspend)),
                signal => return Ok(vec![Event::End(signal)]),
            }
        }
        Ok(events)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            give_back();
        }
        let _ = SigSet::from_iter(CAUGHT).thread_unblock();
    }
}

fn give_back() {
    let _ = terminal::disable_raw_mode();
    let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
}
