"""`threading`'s Condition and Event, by name."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gme._native import Hold, Lock, _flag, _notify, _set_flag, _wait
from gme._shapes import Name, Named, RLock, at_least_zero

_T = TypeVar("_T")


class Condition(Named):
    """A condition shared with every process that uses the same name and lock, by default `RLock(name)`.

    A holder's death wakes every waiter, since a notice may have died with it. So wait in a loop, or with
    `wait_for`.
    """

    def __init__(self, name: Name, lock: Lock | RLock | None = None, *, segment: Name | None = None) -> None:
        if lock is None:
            lock = RLock(name, segment=segment)
        elif not isinstance(lock, Lock | RLock):
            raise TypeError(f"a condition's lock must be a gme.Lock or a gme.RLock, not {lock!r}")
        super().__init__(name, lock.segment if segment is None else segment)
        if self.segment != lock.segment:
            raise ValueError(f"the lock is in segment {lock.segment!r}, and not in {self.segment!r}")
        self.lock = lock

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        return self.lock.acquire(blocking, timeout)

    def release(self) -> None:
        self.lock.release()

    def locked(self) -> bool:
        return self.lock.locked()

    def __enter__(self) -> bool:
        self.lock.__enter__()
        return True

    def __exit__(self, *exception: object) -> None:
        self.lock.__exit__(*exception)

    def wait(self, timeout: float | None = None) -> bool:
        """Give up the lock until a notice comes, and take it again. False means that the time ran out."""
        if isinstance(self.lock, RLock):
            return self.lock._wait(self.name, at_least_zero(timeout)) is not False
        return _wait(self._hold("wait"), self.name, at_least_zero(timeout)) is not False

    def wait_for(self, predicate: Callable[[], _T], timeout: float | None = None) -> _T:
        """Wait until `predicate()` is true or the time has run out, and return its last result."""
        return threading.Condition.wait_for(self, predicate, timeout)  # type: ignore[arg-type]

    def notify(self, n: int = 1) -> None:
        """Wake the `n` live waiters that have waited longest."""
        _notify(self._hold("notify"), self.name, n)

    def notify_all(self) -> None:
        _notify(self._hold("notify"), self.name, None)

    def _hold(self, verb: str) -> Hold:
        if hold := self.lock._hold():
            return hold
        raise RuntimeError(f"cannot {verb} on un-acquired lock {self.lock.name!r}")

    def _arguments(self) -> tuple[object, ...]:
        return self.name, self.lock


class Event(Named):
    """A flag that any process may set, clear or wait for. It stays set after its setter has ended."""

    def __init__(self, name: Name, *, segment: Name | None = None) -> None:
        super().__init__(name, segment)
        self._request = self._named.exclusive()._unowned()

    def is_set(self) -> bool:
        with self._held() as hold:
            return _flag(hold)

    def set(self) -> None:
        with self._held() as hold:
            _set_flag(hold, True)
            _notify(hold, "set", None)

    def clear(self) -> None:
        with self._held() as hold:
            _set_flag(hold, False)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the flag is set, be it only for a moment. False means that the time ran out."""
        with self._held() as hold:
            return wait_for_flag(lambda: _flag(hold), lambda left: _wait(hold, "set", left), timeout)

    @contextmanager
    def _held(self) -> Iterator[Hold]:
        hold = self._request.acquire()
        try:
            # A flag cannot be left half written.
            if hold.holder_died:
                hold.mark_consistent()
            yield hold
        finally:
            hold.release()


def wait_for_flag(
    is_set: Callable[[], bool], wait: Callable[[float | None], bool | None], timeout: float | None
) -> bool:
    """An event's wait, under its lock. `wait` is True for a notice, False for a timeout, else None."""
    end = None if timeout is None else time.monotonic() + timeout
    while not is_set():
        notified = wait(None if end is None else max(end - time.monotonic(), 0))
        if notified is not None:
            return notified or is_set()
    return True
