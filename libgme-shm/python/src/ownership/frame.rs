//! Reading a Python frame, through attributes that every supported version has.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyString};

const CO_GENERATOR: u32 = 0x20;
const CO_COROUTINE: u32 = 0x80;
const CO_ASYNC_GENERATOR: u32 = 0x200;

/// The instructions that begin a `with` statement, in one version or another.
const BEGINS_WITH: [&str; 4] = ["SETUP_WITH", "BEFORE_WITH", "BEFORE_ASYNC_WITH", "LOAD_SPECIAL"];
/// Those that may come between one of them and the call or the await of the manager.
const GOES_ON: [&str; 7] =
    ["CACHE", "CALL", "EXTENDED_ARG", "GET_AWAITABLE", "LOAD_CONST", "SEND", "YIELD_FROM"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Function,
    Coroutine,
    /// Plain or asynchronous: it may be left with a block open, and be resumed by anybody.
    Generator,
}

/// What a function is to context managers, going by its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A manager's own `__enter__` or `__aenter__`.
    Enters,
    /// An `ExitStack`'s way in.
    Stacks,
    Exits,
    /// It may be the loop in which a pool's worker takes one job after another.
    Works,
    Other,
}

pub struct Frame<'py> {
    pub object: Bound<'py, PyAny>,
    code: Bound<'py, PyAny>,
}

impl<'py> Frame<'py> {
    fn new(object: Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self { code: object.getattr(intern!(object.py(), "f_code"))?, object })
    }

    /// The innermost frame but `skipped`. A thread that C has started may have none.
    pub fn current(py: Python<'py>, skipped: usize) -> Option<Self> {
        static GET_FRAME: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let get = GET_FRAME.import(py, "sys", "_getframe").ok()?;
        // With no argument there is no tuple to build.
        if skipped == 0 { get.call0() } else { get.call1((skipped,)) }.and_then(Self::new).ok()
    }

    pub fn caller(&self) -> PyResult<Option<Self>> {
        let back = self.object.getattr(intern!(self.object.py(), "f_back"))?;
        (!back.is_none()).then(|| Self::new(back)).transpose()
    }

    pub fn address(&self) -> usize {
        self.object.as_ptr() as usize
    }

    pub fn kind(&self) -> PyResult<Kind> {
        Ok(match self.code.getattr(intern!(self.code.py(), "co_flags"))?.extract::<u32>()? {
            flags if flags & (CO_GENERATOR | CO_ASYNC_GENERATOR) != 0 => Kind::Generator,
            flags if flags & CO_COROUTINE != 0 => Kind::Coroutine,
            _ => Kind::Function,
        })
    }

    pub fn role(&self) -> PyResult<Role> {
        let name = self.code.getattr(intern!(self.code.py(), "co_name"))?.cast_into::<PyString>()?;
        Ok(match name.to_str().unwrap_or_default() {
            "__enter__" | "__aenter__" => Role::Enters,
            "enter_context" | "enter_async_context" => Role::Stacks,
            "__exit__" | "__aexit__" => Role::Exits,
            "worker" | "_worker" => Role::Works,
            _ => Role::Other,
        })
    }

    /// The address of a method's `self`. Reading the locals keeps them until the frame ends, so it is for short calls.
    pub fn receiver(&self) -> usize {
        let py = self.object.py();
        let locals = self.object.getattr(intern!(py, "f_locals"));
        locals.and_then(|it| it.get_item(intern!(py, "self"))).map_or(0, |it| it.as_ptr() as usize)
    }

    /// Which instruction of which function it is at.
    pub fn site(&self) -> PyResult<(usize, usize)> {
        let last = self.object.getattr(intern!(self.object.py(), "f_lasti"))?;
        Ok((self.code.as_ptr() as usize, last.extract().unwrap_or(usize::MAX)))
    }

    /// Whether the frame is calling a manager for a `with` statement. An unknown version says no, which is safe.
    pub fn is_at_with(&self) -> PyResult<bool> {
        let py = self.object.py();
        let (meanings, (_, last)) = (opcodes(py)?, self.site()?);
        let bytes = self.code.getattr(intern!(py, "co_code"))?.cast_into::<PyBytes>()?;
        let done = bytes.as_bytes().get(..last.saturating_add(1)).unwrap_or_default();
        Ok(done.iter().rev().step_by(2).find_map(|&opcode| meanings[usize::from(opcode)]) == Some(true))
    }
}

/// For each opcode, whether it begins a `with` statement; `None` if the one before it decides.
fn opcodes(py: Python<'_>) -> PyResult<&'static [Option<bool>; 256]> {
    static MEANINGS: PyOnceLock<[Option<bool>; 256]> = PyOnceLock::new();
    MEANINGS.get_or_try_init(py, || {
        let names: Vec<String> = py.import("opcode")?.getattr("opname")?.extract()?;
        Ok(std::array::from_fn(|opcode| {
            let name = names.get(opcode).map_or("", String::as_str);
            (!GOES_ON.contains(&name)).then(|| BEGINS_WITH.contains(&name))
        }))
    })
}

/// Does at import what would otherwise be done once, at the first request, when another thread might fork.
pub fn prepare(py: Python) -> PyResult<()> {
    Frame::current(py, 0).map(|frame| frame.is_at_with()).transpose().map(drop)
}
