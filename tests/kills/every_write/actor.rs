//! Who performs a scene: the library that ships, in this process, or a forked process with fail points.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::rc::Rc;

use gme_tests::Fork;
use nix::sys::signal::{Signal, raise};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::LONG;
use super::script::{Outcome, Step, Verb};
use super::sites::{self, SITES};
use crate::fail_point::{Machine, Place};
use crate::{fallible, shipped};

/// An armed write: its place in the source, and how many were made there before it. Its position among all writes
/// would not do, since an actor that is kept waiting patrols, and that can spare the victim a write.
pub type Point = (String, usize);

/// Has a process raise `signal` when it is about to make an armed write that is not among those `tried`.
#[derive(Clone, Debug)]
pub struct Fuse {
    pub tried: BTreeSet<Point>,
    pub signal: Signal,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    Finished(Outcome),
    Struck(Strike),
}

/// Where a fuse blew.
#[derive(Debug, Serialize, Deserialize)]
pub struct Strike {
    pub point: Point,
    /// Which of the sites that is.
    pub site: Option<usize>,
}

pub enum Actor {
    Shipped(Box<shipped::player::Player>),
    Fallible(Fork, Line),
}

impl Actor {
    pub fn shipped(segment: &str) -> Self {
        Self::Shipped(Box::new(shipped::player::Player::connect(segment)))
    }

    pub fn fallible(segment: &str, fuse: Option<Fuse>) -> Self {
        let (near, far) = UnixStream::pair().expect("a pair of sockets");
        Self::Fallible(Fork::spawn(|| serve(segment, Line::new(far), fuse)), Line::new(near))
    }

    pub fn perform(&mut self, step: &Step) -> Report {
        match self {
            Self::Shipped(player) => Report::Finished(player.perform(step)),
            Self::Fallible(_, line) => {
                line.send(step);
                line.receive()
            }
        }
    }

    /// Lets a process that stopped itself finish its step.
    pub fn carry_on(&mut self) -> Report {
        self.process().signal(Signal::SIGCONT);
        let Self::Fallible(_, line) = self else { unreachable!() };
        line.receive()
    }

    pub fn process(&mut self) -> &mut Fork {
        let Self::Fallible(process, _) = self else { panic!("this actor has no process of its own") };
        process
    }
}

pub struct Line(RefCell<BufReader<UnixStream>>);

impl Line {
    fn new(stream: UnixStream) -> Self {
        Self(RefCell::new(BufReader::new(stream)))
    }

    fn send(&self, message: &impl Serialize) {
        let text = serde_json::to_string(message).expect("JSON") + "\n";
        self.0.borrow_mut().get_mut().write_all(text.as_bytes()).expect("the other end lives");
    }

    fn receive<T: DeserializeOwned>(&self) -> T {
        let mut text = String::new();
        self.0.borrow_mut().read_line(&mut text).expect("the other end lives");
        serde_json::from_str(&text).expect("the other end lives")
    }
}

/// The forked process's state between one write and the next.
struct Trap {
    line: Line,
    fuse: RefCell<Option<Fuse>>,
    writes: RefCell<BTreeMap<String, usize>>,
    armed: Cell<bool>,
    until: RefCell<Option<String>>,
}

impl Trap {
    fn next_step(&self) -> Step {
        let step: Step = self.line.receive();
        self.armed.set(step.armed);
        self.until.replace(step.until.clone());
        step
    }

    fn before_write(&self, place: Place) {
        let is_here =
            |text: &String| sites::index_of(place).is_some_and(|site| SITES[site].text.contains(text));
        if self.until.borrow().as_ref().is_some_and(is_here) {
            self.line.send(&Report::Finished(Outcome::Paused));
            assert_eq!(self.next_step().verb, Verb::Resumes);
        }
        if !self.armed.get() {
            return;
        }
        let name = place.map_or("a wake-up".into(), ToString::to_string);
        let point =
            (name.clone(), *self.writes.borrow_mut().entry(name).and_modify(|it| *it += 1).or_default());
        if let Some(fuse) = self.fuse.borrow_mut().take_if(|fuse| !fuse.tried.contains(&point)) {
            self.until.take();
            self.line.send(&Report::Struck(Strike { point, site: sites::index_of(place) }));
            raise(fuse.signal).expect("a process can signal itself");
        }
    }
}

fn serve(segment: &str, line: Line, fuse: Option<Fuse>) {
    let (writes, armed, until) = Default::default();
    let trap = Rc::new(Trap { line, fuse: fuse.into(), writes, armed, until });
    let machine = Machine::install({
        let trap = Rc::clone(&trap);
        move |place| trap.before_write(place)
    });
    machine.advance(0);
    // Connecting waits for the first step, whose writes it is among.
    let mut player = None;
    loop {
        let step = trap.next_step();
        let player = player.get_or_insert_with(|| fallible::player::Player::connect(segment));
        let mut outcome = Outcome::Done;
        match step.verb {
            Verb::Ages => machine.advance(2 * LONG.as_nanos() as u64),
            Verb::Is if step.has("eager") => machine.eager.set(true),
            Verb::Is if step.has("hasty") => machine.hasty.set(true),
            Verb::Is if step.has("crowded") => machine.crowded.set(true),
            Verb::Patrols => gme_sim::sim::patrol(&player.client),
            Verb::Sweeps => _ = gme_sim::sim::sweep(&player.client),
            _ => outcome = player.perform(&step),
        }
        trap.line.send(&Report::Finished(outcome));
    }
}
