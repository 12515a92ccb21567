"""`threading`'s RLock and Semaphore, by name. Each is the gme lock of that name."""

import os
import threading
from typing import Any, TypeAlias

from gme._native import Hold, Lock, Request, _is_inside, _timeout_of, _wait

Name: TypeAlias = str | os.PathLike[str] | os.PathLike[bytes]
_Key: TypeAlias = tuple[str, str]


class _Entry:
    """One thread's hold on an RLock."""

    def __init__(self, hold: Hold) -> None:
        self.hold, self.thread, self.depth = hold, threading.get_ident(), 1


# What this process holds, by segment and name, so that it does not matter which object took it.
_entries: dict[_Key, _Entry] = {}
_permits: dict[_Key, list[Hold]] = {}
# What a parent held at the fork. Leaving a block that was inherited does nothing.
_parents: set[_Key] = set()
_bookkeeping = threading.RLock()


def _forget_parent() -> None:
    global _bookkeeping
    _bookkeeping = threading.RLock()
    _parents.update(_entries, _permits)
    _entries.clear()
    _permits.clear()


os.register_at_fork(after_in_child=_forget_parent)


def _rebuild(kind: type, segment: str, *arguments: object) -> Any:
    return kind(*arguments, segment=segment)


def at_least_zero(timeout: float | None) -> float | None:
    """Outside its locks, `threading` takes a negative timeout for one that has run out."""
    return None if timeout is None else max(timeout, 0)


def _attempt(request: Request, timeout: float | None) -> Hold | None:
    try:
        return (request if timeout is None else request._within(timeout)).acquire()
    except TimeoutError as error:
        # One from a signal handler has come through the handler's frame.
        if error.__traceback__ and error.__traceback__.tb_next:
            raise
        return None


class Named:
    """What is known by a lock's name, and is pickled as that."""

    def __init__(self, name: Name, segment: Name | None) -> None:
        self._named = Lock(name, segment=segment)
        self._key = (self._named.segment, self._named.name)

    @property
    def name(self) -> str:
        return self._named.name

    @property
    def segment(self) -> str:
        return self._named.segment

    def _arguments(self) -> tuple[object, ...]:
        return (self.name,)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.segment, *self._arguments())

    def __repr__(self) -> str:
        arguments = ", ".join(map(repr, self._arguments()))
        return f"gme.{type(self).__name__}({arguments}, segment={self.segment!r})"


class RLock(Named):
    """An exclusive lock that the thread which holds it may take again, through any RLock of its name."""

    def __init__(self, name: Name, *, segment: Name | None = None) -> None:
        super().__init__(name, segment)
        self._request = self._named.exclusive()._unowned()

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        limit = _timeout_of(blocking, timeout)
        if entry := self._entry():
            entry.depth += 1
        elif hold := _attempt(self._request, limit):
            _entries[self._key] = _Entry(hold)
        else:
            return False
        return True

    def release(self) -> None:
        entry = self._own_entry("release")
        entry.depth -= 1
        if entry.depth == 0:
            _entries.pop(self._key).hold.release()

    def locked(self) -> bool:
        """Whether any process holds it."""
        return self._named.locked()

    @property
    def holder_died(self) -> bool:
        """For the holder: whether another has died inside since the data was last marked consistent."""
        return self._own_entry("ask").hold.holder_died

    def mark_consistent(self) -> None:
        """Clear the holder-died mark."""
        self._own_entry("mark").hold.mark_consistent()

    def __enter__(self) -> bool:
        return self.acquire()

    def __exit__(self, *exception: object) -> None:
        if self._key not in _parents or self._entry():
            self.release()

    def _is_owned(self) -> bool:
        return self._entry() is not None

    def _entry(self) -> _Entry | None:
        entry = _entries.get(self._key)
        return entry if entry and entry.thread == threading.get_ident() else None

    def _own_entry(self, verb: str) -> _Entry:
        if entry := self._entry():
            return entry
        raise RuntimeError(f"cannot {verb} un-acquired lock {self.name!r}: this thread does not hold it")

    def _hold(self) -> Hold | None:
        entry = self._entry()
        return entry.hold if entry else None

    def _wait(self, condition: str, timeout: float | None) -> bool | None:
        """Gives up every level of the hold for the length of the wait."""
        entry = self._own_entry("wait on")
        try:
            del _entries[self._key]
            return _wait(entry.hold, condition, timeout)
        finally:
            if _is_inside(entry.hold):
                _entries[self._key] = entry


class Semaphore(Named):
    """Lets `value` holders in at a time, in order. A permit is its process's, and comes back if that dies."""

    def __init__(self, name: Name, value: int = 1, *, segment: Name | None = None) -> None:
        if value < 1:
            raise ValueError(
                f"a semaphore needs at least 1 permit, not {value}: only a holder can release one. "
                "To signal another process, use a Condition or an Event"
            )
        super().__init__(name, segment)
        self._value = value
        self._request = self._named.shared(limit=value)._unowned()

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        if not blocking and timeout is not None:
            raise ValueError("a non-blocking acquire takes no timeout")
        hold = _attempt(self._request, at_least_zero(timeout) if blocking else 0)
        if hold:
            self._keep(hold)
        return hold is not None

    def release(self, n: int = 1) -> None:
        """Give back `n` of this process's permits, whichever threads took them."""
        if n < 1:
            raise ValueError(f"n must be at least 1, not {n}")
        with _bookkeeping:
            permits = _permits.get(self._key, [])
            if n > len(permits):
                raise ValueError(f"cannot release {n} of {self.name!r}: this process holds {len(permits)}")
            holds = [permits.pop() for _ in range(n)]
            if not permits:
                del _permits[self._key]
        for hold in holds:
            hold.release()

    def __enter__(self) -> bool:
        return self.acquire()

    def __exit__(self, *exception: object) -> None:
        if self._key not in _parents or self._key in _permits:
            self.release()

    async def __aenter__(self) -> bool:
        self._keep(await self._request.acquire_async())
        return True

    async def __aexit__(self, *exception: object) -> None:
        self.__exit__()

    def _keep(self, hold: Hold) -> None:
        with _bookkeeping:
            _permits.setdefault(self._key, []).append(hold)

    def _arguments(self) -> tuple[object, ...]:
        return self.name, self._value
