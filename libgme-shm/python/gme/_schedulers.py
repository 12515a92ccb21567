"""What the native half needs from asyncio, gevent and thread pools, none of which it imports first.

The tasks or greenlets of one event loop wait on one socket, which the library rings.
"""

import contextlib
import importlib
import itertools
import sys
import threading
import weakref
from collections.abc import Awaitable, Callable, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, Protocol

open_blocks: ContextVar[object] = ContextVar("gme.open_blocks", default=None)

_counter = itertools.count(1)
# Only a loop's watcher and its waiters keep a porter, so it goes with them.
_porters: weakref.WeakValueDictionary[int, "_Porter"] = weakref.WeakValueDictionary()
# The functions in which the standard library's pools take one job after another.
_WORKERS = {("concurrent.futures.thread", "_worker"), ("multiprocessing.pool", "worker")}


class Doorbell(Protocol):
    def fileno(self) -> int: ...
    def is_inherited(self) -> bool: ...
    def answer(self) -> list[int]: ...


class Pending(Protocol):
    def poll(self, bell: Doorbell | None, number: int) -> object: ...
    def has_errand(self) -> bool: ...
    def take_errand(self) -> Awaitable[object] | None: ...
    def cancel(self) -> None: ...
    def new_doorbell(self) -> Doorbell: ...


def _call_if_imported(module: str, function: str) -> Any:
    found = getattr(sys.modules.get(module), function, None)
    return found and found()


def runners() -> tuple[bool, object, object]:
    """Whether an asyncio loop runs in this thread, and weak references to the caller's task and greenlet."""
    looping = _call_if_imported("asyncio", "_get_running_loop") is not None
    task = _call_if_imported("asyncio", "current_task") if looping else None
    greenlet = _call_if_imported("greenlet", "getcurrent")
    return looping, task and weakref.ref(task), None if greenlet is None else weakref.ref(greenlet)


def job(worker: FrameType, called: FrameType | None) -> int:
    """A number for the job that `worker` has `called`, or 0 if it is no pool's worker."""
    if (worker.f_globals.get("__name__"), worker.f_code.co_name) not in _WORKERS:
        return 0
    # The next job's frame is likely to have the same address, so the number is kept in the frame itself.
    return int(({} if called is None else called.f_locals).setdefault("__gme_job__", next(_counter)))


def cooperates() -> bool:
    """Whether the caller can wait by switching to gevent's hub. With no hub there is none to starve."""
    hub = _call_if_imported("gevent.hub", "_get_hub")
    return hub is not None and hub is not _call_if_imported("greenlet", "getcurrent")


def company() -> tuple[bool, bool]:
    """`cooperates()`, and whether this is the only thread that runs Python."""
    return cooperates(), len(sys._current_frames()) <= 1


def takes_signals() -> bool:
    return threading.main_thread().ident == threading.get_ident()


class _Porter:
    """Answers one loop's doorbell, for as long as anything of that loop waits."""

    def __init__(self, loop: Any, bell: Doorbell) -> None:
        self.loop = loop
        self.bell = bell
        self.waiting: dict[int, Callable[[], object]] = {}

    @classmethod
    def of(cls, loop: Any, pending: Pending) -> "_Porter":
        porter = _porters.get(id(loop))
        if porter is None or porter.bell.is_inherited():
            porter = _porters[id(loop)] = cls(loop, pending.new_doorbell())
        return porter

    @contextlib.contextmanager
    def calling(self, wake: Callable[[], object]) -> Iterator[int]:
        """Yields a number, and has `wake` called when that is rung."""
        if not self.waiting:
            self.watch()
        self.waiting[number := next(_counter)] = wake
        try:
            yield number
        finally:
            del self.waiting[number]
            if not self.waiting:
                self.unwatch()

    def answer(self) -> None:
        for number in list(self.waiting) if self.bell.is_inherited() else self.bell.answer():
            if number in self.waiting:
                self.waiting[number]()

    def watch(self) -> None:
        self.loop.add_reader(self.bell.fileno(), self.answer)

    def unwatch(self) -> None:
        # A forked child shares its parent's epoll instance.
        if not self.bell.is_inherited():
            self.loop.remove_reader(self.bell.fileno())


class _GeventPorter(_Porter):
    def watch(self) -> None:
        self.watcher = self.loop.io(self.bell.fileno(), 1)  # 1 is for reading.
        self.watcher.start(self.answer)

    def unwatch(self) -> None:
        self.watcher.stop()
        self.watcher.close()


def finish_in_greenlet(pending: Pending) -> object:
    gevent: Any = sys.modules["gevent"]
    event: Any = importlib.import_module("gevent.event")
    try:
        while True:
            porter, rung = _GeventPorter.of(gevent.get_hub().loop, pending), event.Event()
            with porter.calling(rung.set) as number:
                if (hold := pending.poll(porter.bell, number)) is not None:
                    return hold
                rung.wait()
    finally:
        pending.cancel()


async def finish_in_task(begin: Callable[[], Pending]) -> object:
    loop = _call_if_imported("asyncio", "_get_running_loop")
    if loop is None:
        raise RuntimeError("awaiting a gme lock needs an asyncio task")
    pending = begin()
    try:
        hold = pending.poll(None, 0)
        while hold is None:
            if (errand := pending.take_errand()) is not None:
                await errand
                hold = pending.poll(None, 0)
                continue
            porter, rung = _Porter.of(loop, pending), sys.modules["asyncio"].Event()
            with porter.calling(rung.set) as number:
                if (hold := pending.poll(porter.bell, number)) is None and not pending.has_errand():
                    await rung.wait()
        return hold
    finally:
        # Now, and not when the last traceback lets go of this frame.
        pending.cancel()


async def call_in_task(function: Callable[[], None]) -> None:
    function()
