"""A `multiprocessing` context that survives a killed worker::

    context = gme.multiprocessing.get_context()
    with context.Pool() as pool:
        ...

Its locks, conditions and events are gme's, and the standard library's queues, values and pools are made of
those.

No lock can bring back a message that was half written to a pipe or half read from it, or the task that died
with its worker.
"""

import multiprocessing
from collections.abc import Callable, Iterable
from multiprocessing import context
from typing import Any

from gme.multiprocessing._pool import Pool
from gme.multiprocessing._synchronize import Barrier, Condition, Event, JoinableQueue, Lock, RLock

__all__ = ["get_context"]


class _Context(context.BaseContext):
    def Lock(self) -> Lock:
        return Lock()

    def RLock(self) -> RLock:
        return RLock()

    def Condition(self, lock: Any = None) -> Condition:
        return Condition(lock)

    def Event(self) -> Event:
        return Event(ctx=self)

    def Barrier(
        self, parties: int, action: Callable[..., object] | None = None, timeout: float | None = None
    ) -> Barrier:
        return Barrier(parties, action, timeout, ctx=self)

    def JoinableQueue(self, maxsize: int = 0) -> JoinableQueue:
        return JoinableQueue(maxsize, ctx=self)

    def Pool(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
    ) -> Pool:
        return Pool(processes, initializer, initargs, maxtasksperchild, context=self)

    def get_context(self, method: str | None = None) -> Any:
        return self if method is None else get_context(method)


class ForkContext(_Context, context.ForkContext):
    pass


class SpawnContext(_Context, context.SpawnContext):
    pass


class ForkServerContext(_Context, context.ForkServerContext):
    pass


_CONTEXTS = {it.get_start_method(): it for it in (ForkContext(), SpawnContext(), ForkServerContext())}


def get_context(method: str | None = None) -> ForkContext | SpawnContext | ForkServerContext:
    """The context for "fork", "spawn" or "forkserver"; by default, for the program's start method."""
    return _CONTEXTS[multiprocessing.get_context(method).get_start_method()]
