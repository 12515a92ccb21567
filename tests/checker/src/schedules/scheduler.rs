//! One run: who takes the next step, who is stopped or killed, and when time passes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};
use fastrand::Rng;
use gme_sim::Client;
use gme_sim::sim::{self, Memory};

use super::client::{Actor, preset};
use super::machine::{Machine, Site, Status};
use super::referee::Referee;
use super::scenario::{Scenario, Strategy, pick, span};
use super::{Coverage, Nanos, SECOND};

/// Far more than any run takes that ends.
const MOST_STEPS: u64 = 3_000_000;
const STACK_BYTES: usize = 256 << 10;

/// What outlasts a run.
#[derive(Default)]
pub struct Scheduler {
    pub coverage: Coverage,
    stacks: Vec<DefaultStack>,
}

struct Task {
    coroutine: Coroutine<(), Site, (), DefaultStack>,
    client: Client,
    priority: i64,
    stopped_until: Option<Nanos>,
}

struct Run {
    machine: Rc<Machine>,
    tasks: Vec<Task>,
    rng: Rng,
    kills: u32,
    stops: u32,
    steps: u64,
}

impl Scheduler {
    pub fn run(&mut self, seed: u64, trace: Option<&mut Vec<String>>) -> Result<(), String> {
        let mut rng = Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23));
        let scenario = Scenario::new(&mut rng);
        let memory = Memory::new(scenario.capacity).map_err(|error| error.to_string())?;
        let auditor = memory.connect().map_err(|error| error.to_string())?;
        let referee = Referee::new(&scenario, auditor.clone(), std::mem::take(&mut self.coverage));
        let (kills, stops) = (scenario.kills, scenario.stops);
        let machine = Rc::new(Machine::new(scenario, memory, referee, trace.is_some()));
        machine.log(0, || format!("{:?}", machine.scenario));

        let outside = sim::install(Some(machine.clone()));
        let mut run = Run { machine: machine.clone(), tasks: Vec::new(), rng, kills, stops, steps: 0 };
        let verdict = catch_unwind(AssertUnwindSafe(|| {
            preset(&machine.scenario, &auditor);
            run.spawn_all(&mut self.stacks);
            run.finish();
            machine.referee(Referee::all_ended);
        }));
        for mut task in run.tasks {
            sim::disown(&task.client);
            task.coroutine.force_unwind();
            self.stacks.push(task.coroutine.into_stack());
        }
        sim::install(outside);

        self.coverage = machine.referee(|referee| std::mem::take(&mut referee.coverage));
        self.coverage.note("runs");
        self.coverage.add("steps", run.steps);
        if let Some((trace, lines)) = trace.zip(machine.trace.as_ref()) {
            *trace = lines.take();
        }
        verdict.map_err(|panic| panic.downcast().map_or_else(|_| "the code panicked".into(), |text| *text))
    }
}

impl Run {
    fn spawn_all(&mut self, stacks: &mut Vec<DefaultStack>) {
        let scenario = &self.machine.scenario;
        for thread in 0..scenario.threads + usize::from(scenario.daemon || scenario.retirement) {
            let is_daemon = thread == scenario.threads;
            let client = match self.tasks.last() {
                Some(task) if !is_daemon && scenario.siblings.hits(&mut self.rng) => task.client.clone(),
                _ => self.machine.memory.connect().expect("a page for the client"),
            };
            self.machine.add_thread();
            let (machine, own, rng) = (self.machine.clone(), client.clone(), self.rng.fork());
            let stack = stacks.pop().unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("a stack"));
            let coroutine = Coroutine::with_stack(stack, move |yielder, ()| {
                let actor = Actor { machine: &machine, thread, client: own, rng };
                machine.host(thread, yielder, || if is_daemon { actor.serve() } else { actor.work() });
            });
            self.tasks.push(Task { coroutine, client, priority: self.rng.i64(0..1000), stopped_until: None });
        }
    }

    fn finish(&mut self) {
        let (mut last, mut at_hot_site) = (0, false);
        loop {
            self.drain_some();
            let ready = self.ready();
            if ready == 0 {
                if self.rest() {
                    continue;
                }
                return;
            }
            last = self.choose(ready, last, at_hot_site);
            at_hot_site = self.step(last);
            self.steps += 1;
            ensure!(self.steps < MOST_STEPS, "progress: the run does not end");
            if self.machine.scenario.hasty_clock && self.rng.u32(..300) == 0 {
                self.skip_to_next_timer();
            }
        }
    }

    /// Fires the timers that are due, and returns a bit for each thread that can run.
    fn ready(&mut self) -> u32 {
        let (now, mut ready) = (self.machine.clock.get(), 0);
        for (id, (thread, task)) in
            self.machine.threads.borrow_mut().iter_mut().zip(&mut self.tasks).enumerate()
        {
            if matches!(thread.status, Status::Asleep { until, .. } if until <= now) {
                thread.status = Status::Ready;
            }
            task.stopped_until.take_if(|until| *until <= now);
            ready |= u32::from(thread.status == Status::Ready && task.stopped_until.is_none()) << id;
        }
        ready
    }

    fn choose(&mut self, ready: u32, last: usize, at_hot_site: bool) -> usize {
        let is_ready = |thread: &usize| ready >> thread & 1 != 0;
        let mut candidates = (0..self.tasks.len()).filter(is_ready);
        let (Strategy::Random(period) | Strategy::Priority(period)) = self.machine.scenario.strategy;
        let switch = self.rng.u32(..period) == 0 || (at_hot_site && self.rng.u8(..3) == 0);
        let chosen = match self.machine.scenario.strategy {
            Strategy::Random(_) if !switch && is_ready(&last) => Some(last),
            Strategy::Random(_) => candidates.nth(self.rng.usize(..ready.count_ones() as usize)),
            Strategy::Priority(_) => {
                if switch {
                    self.tasks[last].priority = -(self.steps as i64);
                }
                candidates.max_by_key(|&thread| self.tasks[thread].priority)
            }
        };
        chosen.expect("a thread is ready")
    }

    /// Runs `thread` up to its next access, perhaps strikes it there, and says whether that is at a favoured line.
    fn step(&mut self, thread: usize) -> bool {
        let CoroutineResult::Yield(site) = self.tasks[thread].coroutine.resume(()) else {
            self.machine.drain(thread);
            self.machine.thread(thread).status = Status::Ended;
            return false;
        };
        let is_hot = self.is_favoured(site);
        if self.kills + self.stops > 0 && self.rng.u32(..if is_hot { 24 } else { 2000 }) == 0 {
            if self.rng.u32(..self.kills + self.stops) < self.kills {
                self.kill(thread, site);
            } else {
                self.stop(thread);
            }
        }
        is_hot
    }

    fn is_favoured(&self, site: Site) -> bool {
        let Scenario { salt, stretch, .. } = self.machine.scenario;
        let file = site.file().as_bytes().last_chunk().map_or(0, |&end| u64::from_le_bytes(end));
        (file ^ u64::from(site.line() / stretch) << 40).wrapping_mul(salt)
            >> if stretch == 1 { 59 } else { 61 }
            == 0
    }

    fn kill(&mut self, victim: usize, site: Site) {
        self.kills -= 1;
        self.machine.note("kills");
        if site.file().ends_with("rebuild.rs") {
            self.machine.note("killed in a repair");
        }
        let client = self.tasks[victim].client.clone();
        sim::disown(&client);
        for (thread, task) in
            self.tasks.iter_mut().enumerate().filter(|(_, it)| it.client.id() == client.id())
        {
            self.machine.drain(thread);
            self.machine.log(thread, || "is killed".into());
            self.machine.thread(thread).status = Status::Ended;
            self.machine.referee(|referee| referee.killed(thread));
            task.stopped_until = None;
        }
        self.machine.dead.borrow_mut().push(client.id());
    }

    fn stop(&mut self, thread: usize) {
        self.stops -= 1;
        let brief = span(&mut self.rng);
        let span = pick(&mut self.rng, [brief, SECOND]);
        self.machine.drain(thread);
        self.machine.log(thread, || format!("is stopped for {span} ns"));
        let until = self.machine.clock.get() + span;
        self.tasks[thread].stopped_until = Some(until);
        self.machine.referee(|referee| referee.stopped(until));
    }

    fn drain_some(&mut self) {
        let Scenario { store_buffers, salt, .. } = self.machine.scenario;
        // In half of the runs a store can wait out a whole repair.
        if store_buffers && self.rng.u8(..if salt & 2 == 0 { 4 } else { 128 }) == 0 {
            self.machine.drain_one(self.rng.usize(..self.tasks.len()));
        }
    }

    /// Nobody can run. The referee looks before any timer fires, since a timer would hide a lost wake-up.
    fn rest(&mut self) -> bool {
        self.machine.referee(Referee::at_rest);
        self.skip_to_next_timer()
    }

    fn skip_to_next_timer(&mut self) -> bool {
        (0..self.tasks.len()).for_each(|thread| self.machine.drain(thread));
        let threads = self.machine.threads.borrow();
        let timers = threads.iter().filter_map(|thread| match thread.status {
            Status::Asleep { until, .. } => Some(until),
            Status::Ready | Status::Ended => None,
        });
        let next = timers.chain(self.tasks.iter().filter_map(|task| task.stopped_until)).min();
        next.inspect(|&next| self.machine.clock.set(next.max(self.machine.clock.get()))).is_some()
    }
}
