//! `gmectl demo`: real runs take turns on a scratch segment, and what its snapshots show is drawn as a timeline.

mod actor;
mod draw;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::ensure;
use gme_shm::Client;
use gme_shm::admin::{Capacity, Scratch};
use gme_shm::command::Signals;

use self::actor::{Actor, Part};
use crate::exit::Outcome;
use crate::interrupt::{self, Trap};
use crate::output::Colour;

pub const EXAMPLES: &str = "Example:\n  gmectl demo";

const LOCK: &str = "gpu0";
const SESSIONS: [&str; 3] = ["llama", "whisper", "flux"];
/// One column of the timeline.
const TICK: Duration = Duration::from_millis(70);
/// Far longer than it takes on a loaded machine.
const DEADLINE: Duration = Duration::from_secs(120);

/// Times are in ticks. The lock alone decides who enters when.
const PARTS: [Part; 8] = [
    Part { session: 0, arrives: 0, holds: 11, is_killed: false },
    Part { session: 0, arrives: 3, holds: 11, is_killed: false },
    Part { session: 1, arrives: 6, holds: 6, is_killed: false },
    Part { session: 1, arrives: 8, holds: 9, is_killed: true },
    Part { session: 0, arrives: 10, holds: 8, is_killed: false },
    Part { session: 2, arrives: 16, holds: 7, is_killed: false },
    Part { session: 2, arrives: 20, holds: 9, is_killed: false },
    Part { session: 1, arrives: 30, holds: 6, is_killed: false },
];

pub fn run() -> Outcome {
    let signals = Signals::block();
    let trap = Trap::set(&signals)?;
    signals.unblocked(|| perform(&trap))?;
    Ok(trap.caught().map_or(ExitCode::SUCCESS, |signal| interrupt::die(&signals, signal)))
}

/// However this returns, the actors and then the segment are gone.
fn perform(trap: &Trap) -> anyhow::Result<()> {
    let scratch = Scratch::new(Capacity { locks: 4, seats: 32 })?;
    let client = scratch.connect()?;
    let mut actors = PARTS.map(Actor::new);
    let mut out = io::stdout().lock();
    let colour = Colour::of(&out);
    let live = out.is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    writeln!(out, "{}", draw::introduction(colour))?;

    let (started, mut shown) = (Instant::now(), 0);
    for tick in 0.. {
        step(&client, &mut actors, tick)?;
        let over = actors.iter().all(Actor::has_ended);
        if live || over {
            let lines = draw::timeline(&actors, colour);
            out.write_all(draw::frame(&lines, live.then_some(shown)).as_bytes())?;
            out.flush()?;
            shown = lines.len();
        }
        if over {
            break;
        }
        ensure!(started.elapsed() < DEADLINE, "the demonstration did not end within {DEADLINE:?}");
        std::thread::sleep(TICK);
        if trap.caught().is_some() {
            return Ok(());
        }
    }
    Ok(writeln!(out, "\n{}", draw::conclusion(&actors, started.elapsed(), colour))?)
}

/// All move, and then all are looked at in one snapshot, so that a column shows one moment.
fn step(client: &Client, actors: &mut [Actor], tick: usize) -> anyhow::Result<()> {
    for actor in actors.iter_mut() {
        actor.act(client, tick)?;
    }
    let status = client.snapshot_of(LOCK)?.locks.pop();
    actors.iter_mut().try_for_each(|actor| actor.observe(status.as_ref()))
}
