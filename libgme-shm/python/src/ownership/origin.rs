//! Where a request comes from, and how a later one stands to the hold that it became.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use pyo3::intern;
use pyo3::prelude::*;

use super::frame::{Frame, Kind, Role};
use crate::interpreter::python_half;

/// A thread of the operating system, whatever gevent makes of `threading`. No number is used twice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Thread(u64);

impl Thread {
    pub fn current() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        thread_local!(static OWN: u64 = NEXT.fetch_add(1, Ordering::Relaxed));
        Self(OWN.with(|own| *own))
    }
}

/// A task or a greenlet, by its weak reference: an object has only one, and a new object never gets the same.
#[derive(Clone)]
pub struct Runner(Arc<Py<PyAny>>);

impl PartialEq for Runner {
    fn eq(&self, other: &Self) -> bool {
        self.0.is(&*other.0)
    }
}

/// Who took a hold.
#[derive(Clone)]
pub enum Origin {
    /// A `with` statement in a function or a coroutine, which runs until the hold ends.
    Statement { thread: Thread, frame: usize, task: Option<Runner> },
    /// A block that may stay open while its thread does other work: a generator's, or one entered by a call.
    Traced(Arc<Trace>),
    /// `acquire()`: the hold goes wherever the program hands it.
    Call(Thread),
}

/// The whole of a caller's position.
pub struct Trace {
    thread: Thread,
    /// Whether an asyncio loop runs in the thread.
    pub looping: bool,
    task: Option<Runner>,
    greenlet: Option<Runner>,
    /// The number of the job that a pool's worker is running, or 0.
    job: u64,
    /// Every frame, innermost first.
    stack: Vec<usize>,
    /// How many of them lie within the outermost coroutine, itself included.
    within_coroutine: usize,
    /// The frames whose `with` statements led to the request.
    statements: Vec<usize>,
    /// Outermost first. Those that serve as context managers are part of their callers, and are left out.
    generators: Vec<usize>,
    /// A hash of every frame's instruction.
    route: u64,
    /// The `ExitStack` that is being entered, or 0.
    exit_stack: usize,
    /// See [`entrance`].
    entrance: Vec<usize>,
    /// The blocks that were open in this context, or in the one that it is a copy of.
    inherited: Vec<Weak<Trace>>,
}

/// What [`Trace::inherited`] is kept as, in a context variable.
#[pyclass(frozen, module = "gme._native")]
struct OpenBlocks(Vec<Weak<Trace>>);

/// How a request stands to a hold of the same process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    /// It is made inside the hold's block.
    Inside,
    /// It is one of the tasks of a loop that runs inside the block.
    InLoopInside,
    /// The hold is another generator's, or was left open by an earlier turn of a loop that makes this request too.
    Sibling,
    /// The hold is another task's, of this thread.
    Task,
    /// The hold is another greenlet's, of this thread.
    Greenlet,
    /// This thread took the hold, but for other work, which may go on anywhere.
    Handed,
    Unrelated,
}

fn runners(py: Python) -> PyResult<(bool, Option<Runner>, Option<Runner>)> {
    let (looping, task, greenlet): (bool, Option<Py<PyAny>>, Option<Py<PyAny>>) =
        python_half(py)?.call_method0(intern!(py, "runners"))?.extract()?;
    let runner = |reference| Runner(Arc::new(reference));
    Ok((looping, task.map(runner), greenlet.map(runner)))
}

/// What the entry and the exit of one block have in common: the managers and stacks that relay the call, and then the
/// frame that made it. That frame comes apart, since only the entry can tell whether it is to be trusted.
pub fn entrance(mut frame: Option<Frame<'_>>) -> PyResult<(Vec<usize>, Option<Frame<'_>>)> {
    let mut relays = Vec::new();
    while let Some(relay) = &frame
        && matches!(relay.role()?, Role::Enters | Role::Stacks | Role::Exits)
        && !relay.is_at_with()?
    {
        relays.push(relay.receiver());
        frame = relay.caller()?;
    }
    Ok((relays, frame))
}

impl Origin {
    /// The origin of a block that the caller is entering, through `skipped` frames of this package.
    #[inline]
    pub fn of_block(py: Python, skipped: usize) -> PyResult<Self> {
        if let Some(frame) = Frame::current(py, skipped)
            && let kind @ (Kind::Function | Kind::Coroutine) = frame.kind()?
            && frame.is_at_with()?
        {
            let task = if kind == Kind::Coroutine { runners(py)?.1 } else { None };
            return Ok(Self::Statement { thread: Thread::current(), frame: frame.address(), task });
        }
        let trace = Arc::new(Trace::here(py, skipped)?);
        let open = trace.inherited.iter().cloned().chain([Arc::downgrade(&trace)]).collect();
        open_blocks(py)?.call_method1(intern!(py, "set"), (OpenBlocks(open),))?;
        Ok(Self::Traced(trace))
    }

    pub fn thread(&self) -> Thread {
        match self {
            Self::Statement { thread, .. } | Self::Call(thread) => *thread,
            Self::Traced(trace) => trace.thread,
        }
    }

    /// Whether the hold cannot end while its thread sleeps.
    pub fn stays_with_thread(&self) -> bool {
        matches!(self, Self::Statement { task: None, .. })
    }

    /// The block's [`entrance`], and whether that ends in a `with` statement.
    pub(super) fn entrance(&self) -> (&[usize], bool) {
        match self {
            Self::Statement { frame, .. } => (std::slice::from_ref(frame), true),
            Self::Traced(trace) => {
                (&trace.entrance, trace.entrance.last().is_some_and(|it| trace.statements.contains(it)))
            }
            Self::Call(_) => (&[], false),
        }
    }
}

fn open_blocks(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
    python_half(py)?.getattr(intern!(py, "open_blocks"))
}

impl Trace {
    pub fn here(py: Python, skipped: usize) -> PyResult<Self> {
        let (looping, task, greenlet) = runners(py)?;
        let known = open_blocks(py)?.call_method0(intern!(py, "get"))?;
        let known = known.cast::<OpenBlocks>().map_or(&[][..], |blocks| &blocks.get().0);
        let (mut entrance, first) = entrance(Frame::current(py, skipped))?;
        if let Some(first) = first
            && first.is_at_with()?
        {
            entrance.push(first.address());
        }
        let mut trace = Self {
            thread: Thread::current(),
            looping,
            task,
            greenlet,
            job: 0,
            stack: Vec::new(),
            within_coroutine: 0,
            statements: Vec::new(),
            generators: Vec::new(),
            route: 0,
            exit_stack: 0,
            entrance,
            inherited: known.iter().filter(|block| block.strong_count() > 0).cloned().collect(),
        };
        trace.walk(Frame::current(py, skipped))?;
        Ok(trace)
    }

    fn walk(&mut self, mut next: Option<Frame>) -> PyResult<()> {
        // The generators since the last frame of another kind: one, and those that it yields from.
        let (mut callee, mut callee_enters, mut run) = (None::<Frame>, true, 0);
        let mut route = DefaultHasher::new();
        while let Some(frame) = next {
            let (kind, role) = (frame.kind()?, frame.role()?);
            self.stack.push(frame.address());
            frame.site()?.hash(&mut route);
            if callee_enters && frame.is_at_with()? {
                self.statements.push(frame.address());
            }
            if role == Role::Enters {
                self.generators.truncate(self.generators.len() - run);
            } else if role == Role::Stacks {
                self.exit_stack = frame.receiver();
            } else if role == Role::Works && self.job == 0 {
                let (py, job) = (frame.object.py(), callee.map(|callee| callee.object));
                self.job =
                    python_half(py)?.call_method1(intern!(py, "job"), (&frame.object, job))?.extract()?;
            }
            run = if kind == Kind::Generator { run + 1 } else { 0 };
            match kind {
                Kind::Generator => self.generators.push(frame.address()),
                Kind::Coroutine => self.within_coroutine = self.stack.len(),
                Kind::Function => {}
            }
            (next, callee_enters) = (frame.caller()?, role == Role::Enters);
            callee = Some(frame);
        }
        self.route = route.finish();
        self.generators.reverse();
        Ok(())
    }

    /// How a request made here stands to a hold.
    pub fn relation(&self, hold: &Origin) -> Relation {
        match hold {
            Origin::Traced(trace) => self.relation_to_traced(trace),
            _ if hold.thread() != self.thread => Relation::Unrelated,
            Origin::Call(_) => Relation::Handed,
            // By task and not by frame, which is missing from the stack while a cancellation is thrown in.
            Origin::Statement { task: Some(task), .. } if Some(task) == self.task.as_ref() => {
                Relation::Inside
            }
            Origin::Statement { task: Some(_), .. } => Relation::Task,
            Origin::Statement { frame, .. } => {
                self.relation_to_statement(*frame).unwrap_or(Relation::Greenlet)
            }
        }
    }

    /// Whether this is the block's own code or is called from it. The consumer of a generator that holds is not.
    pub fn runs_in(&self, block: &Origin) -> bool {
        let generator = if let Origin::Traced(trace) = block { trace.generators.last() } else { None };
        self.relation(block) == Relation::Inside && generator.is_none_or(|it| self.stack.contains(it))
    }

    /// `None` unless the frame is among this request's callers.
    fn relation_to_statement(&self, frame: usize) -> Option<Relation> {
        let depth = self.stack.iter().position(|&it| it == frame)?;
        let runs_the_loop = self.task.is_some() && (1..=depth).contains(&self.within_coroutine);
        Some(if runs_the_loop { Relation::InLoopInside } else { Relation::Inside })
    }

    fn relation_to_traced(&self, hold: &Arc<Self>) -> Relation {
        let inherits = self.inherited.iter().any(|block| block.as_ptr() == Arc::as_ptr(hold));
        match hold.statements.iter().find_map(|&frame| self.relation_to_statement(frame)) {
            Some(relation) => relation,
            None if hold.thread != self.thread => Relation::Unrelated,
            None if hold.looping && hold.task != self.task => Relation::Task,
            None if hold.task.is_none() && hold.greenlet.is_some() && hold.greenlet != self.greenlet => {
                Relation::Greenlet
            }
            None if !inherits || hold.job != self.job => Relation::Handed,
            None if self.looping && !hold.looping => Relation::InLoopInside,
            // One of the two may consume what the other yields, and then neither is the other's rival.
            None if self.generators.iter().zip(&hold.generators).any(|(a, b)| a != b) => Relation::Sibling,
            None if self.route == hold.route
                && (self.exit_stack == 0 || self.exit_stack != hold.exit_stack) =>
            {
                Relation::Sibling
            }
            None => Relation::Inside,
        }
    }
}
