"""filelock's locks, served in arrival order: `from gme.filelock import FileLock` is the whole migration.

A request waits in gme's queue for the file, and at its turn has filelock take the kernel's lock. So it
excludes programs that have not switched, and where gme cannot be used it still locks. Any other name is
filelock's own.
"""

import asyncio
import logging
import math
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import BuiltinFunctionType
from typing import Any

from gme._native import _FileTurn

try:
    import filelock
except ModuleNotFoundError as _why:
    raise ModuleNotFoundError("gme.filelock needs filelock: pip install filelock", name=_why.name) from _why
from filelock import Timeout

__all__ = ["AsyncFileLock", "AsyncUnixFileLock", "FileLock", "Timeout", "UnixFileLock"]

# A holder that is not in the queue wakes nobody, so the first in line polls: soon at first, then less often.
_SHORTEST_NAP, _LONGEST_NAP = 0.001, 0.02
# A sleep in the queue ends this soon, to see to `cancel_check` and to other threads that share the object.
_LONGEST_SLEEP = 0.1
# A process that holds thousands of files must not fill the segment. It holds the rest outside the queue.
_MOST_SEATS = 64

_log = logging.getLogger("filelock")
# For each queue whose file this process holds, the thread or task that took it.
_owners: dict[str | None, object] = {}
os.register_at_fork(after_in_child=_owners.clear)


class _Request:
    """One call of `acquire`, and then its hold. filelock makes every attempt, and this says when."""

    def __init__(
        self, lock: Any, owner: object, timeout: float | None, interval: float | None, options: dict[str, Any]
    ) -> None:
        self.given: dict[str, Any] = (
            options | {"timeout": timeout} | ({} if interval is None else {"poll_interval": interval})
        )
        timeout = lock.timeout if timeout is None else timeout
        blocking = lock.blocking if options.get("blocking") is None else options["blocking"]
        interval = getattr(lock, "poll_interval", 0.05) if interval is None else interval
        # Newer versions of filelock refuse an object that has come through a fork.
        is_inherited = getattr(lock, "_creator_pid", os.getpid()) != os.getpid()
        self.queues = blocking is not False and timeout != 0 and not is_inherited and not lock.is_locked
        self.deadline = time.monotonic() + timeout if timeout >= 0 else math.inf
        self.interval = max(min(interval, _LONGEST_SLEEP), _SHORTEST_NAP)
        self.next_nap, self.waits = _SHORTEST_NAP, 0
        self.owner, self.path = owner, lock.lock_file
        self.turn = _FileTurn(os.fsdecode(self.path))
        self.queue: str | None = None

    def attempt(self) -> dict[str, Any]:
        return self.given | {"blocking": False}

    def ending(self) -> dict[str, Any] | None:
        """If the wait is to end, the arguments of a last call, in which filelock gives its own answer."""
        if (is_cancelled := self.given.get("cancel_check")) and is_cancelled():
            return self.given | {"cancel_check": lambda: True}
        if time.monotonic() >= self.deadline:
            return self.given | {"timeout": 0}
        self.waits += 1
        if self.waits == 1:
            _log.debug("Lock on %s not acquired, waiting for its turn", self.path)
        # Most waits end with the first sleep, and are spared these system calls.
        elif self.waits == 2 and self.is_doomed():
            self.turn.leave()
            return self.given
        return None

    def is_doomed(self) -> bool:
        """Whether filelock would raise an error at once, which it must not keep for the end of a wait."""
        awaits_itself = self.deadline == math.inf and _owners.get(self.turn.queue()) == self.owner
        is_forbidden = os.path.exists(self.path) and not os.access(self.path, os.R_OK | os.W_OK)
        return awaits_itself or is_forbidden or os.path.isdir(self.path) or os.path.islink(self.path)

    def sleep(self) -> float:
        return max(min(self.interval, self.deadline - time.monotonic()), 0)

    def nap(self) -> float:
        nap, self.next_nap = self.next_nap, min(self.next_nap * 2, _LONGEST_NAP)
        return min(nap, self.sleep())

    def enter(self, lock: Any) -> None:
        is_reentry = "_gme_hold" in vars(lock) and lock.lock_counter > 1
        # Where there is no flock(2), filelock changes the object's class.
        if is_reentry or not isinstance(lock, _Queued):
            self.turn.leave()
            return
        if len(_owners) < _MOST_SEATS:
            self.turn.enter()
        else:
            self.turn.leave()
        self.queue = self.turn.queue()
        _owners[self.queue] = self.owner
        # The kernel lets one thread hold the file, so this need not be local to it.
        vars(lock)["_gme_hold"] = self


class _Queued:
    def _release(self) -> None:
        if hold := vars(self).pop("_gme_hold", None):
            _owners.pop(hold.queue, None)
        try:
            super()._release()  # type: ignore[misc]
        finally:
            if hold:
                hold.turn.leave()


class UnixFileLock(_Queued, filelock.FileLock):
    """`filelock.FileLock`, whose waiters are served in order and woken by a release."""

    def acquire(
        self, timeout: float | None = None, poll_interval: float | None = None, **options: Any
    ) -> Any:
        """As filelock's. `poll_interval` counts only for `cancel_check`, and for a holder outside gme."""
        if (misspelt := options.pop("poll_intervall", None)) is not None:
            warnings.warn("use poll_interval instead of poll_intervall", DeprecationWarning, stacklevel=2)
            poll_interval = misspelt
        take = super().acquire
        request = _Request(self, threading.get_ident(), timeout, poll_interval, options)
        try:
            proxy = self._wait_for_turn(request, take) if request.queues else take(**request.given)
            request.enter(self)
        except BaseException:
            request.turn.leave()
            raise
        return proxy

    def _wait_for_turn(self, request: _Request, take: Any) -> Any:
        is_due = request.turn.wait(0)
        while True:
            if is_due or self.is_locked:
                with suppress(Timeout):
                    return take(**request.attempt())
            if (ending := request.ending()) is not None:
                return take(**ending)
            # gevent and its like replace `time.sleep`, and their thread must not block.
            if is_due or not isinstance(time.sleep, BuiltinFunctionType):
                time.sleep(request.nap())
                is_due = request.turn.wait(0)
            else:
                is_due = request.turn.wait(request.sleep())


class AsyncUnixFileLock(_Queued, filelock.AsyncFileLock):
    """`filelock.AsyncFileLock`, in the same queue. A request takes a thread while it waits there."""

    async def acquire(  # type: ignore[override]
        self, timeout: float | None = None, poll_interval: float | None = None, **options: Any
    ) -> Any:
        """As filelock's. Cancelling it gives up the place in the queue."""
        take = super().acquire
        request = _Request(self, id(asyncio.current_task()), timeout, poll_interval, options)
        try:
            proxy = await (self._wait_for_turn(request, take) if request.queues else take(**request.given))
            request.enter(self)
        except BaseException:
            request.turn.leave()
            raise
        return proxy

    async def _wait_for_turn(self, request: _Request, take: Any) -> Any:
        # Not the loop's executor: waiters would fill it, and a release needs it.
        sleeper, is_due = ThreadPoolExecutor(1, "gme-filelock"), request.turn.wait(0)
        try:
            while True:
                if is_due or self.is_locked:
                    with suppress(Timeout):
                        return await take(**request.attempt())
                if (ending := request.ending()) is not None:
                    return await take(**ending)
                if is_due:
                    await asyncio.sleep(request.nap())
                    is_due = request.turn.wait(0)
                else:
                    is_due = await asyncio.wrap_future(sleeper.submit(request.turn.wait, request.sleep()))
        finally:
            sleeper.shutdown(wait=False)


# The classes have the names that they have in filelock.
FileLock = UnixFileLock
AsyncFileLock = AsyncUnixFileLock


def __getattr__(name: str) -> Any:
    if name not in filelock.__all__:
        raise AttributeError(f"module 'gme.filelock' has no attribute {name!r}")
    return getattr(filelock, name)
