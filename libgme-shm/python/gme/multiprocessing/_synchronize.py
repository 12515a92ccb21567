"""The standard library's classes, with gme's lock in place of their semaphore and of their way of waking."""

from multiprocessing import context, queues, synchronize
from threading import BrokenBarrierError
from typing import Any

from gme._conditions import wait_for_flag
from gme._native import _Mutex
from gme._shapes import at_least_zero
from gme.multiprocessing._segments import new_mutex, new_name

# How often a party at a barrier asks whether those of the last round, for whom it waits, are alive.
_ROLL_CALL = 0.05


class _SemLock(synchronize.SemLock):
    # As slots, so that a `with` block goes straight to the native methods.
    __slots__ = ("__enter__", "__exit__")
    __enter__: Any
    __exit__: Any
    _semlock: _Mutex

    def __getstate__(self) -> tuple[Any, ...]:
        context.assert_spawning(self)
        return self._semlock.parts()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._adopt(_Mutex(*state))

    def _adopt(self, mutex: _Mutex) -> None:
        self._semlock = mutex
        self.__enter__, self.__exit__ = mutex.__enter__, mutex.__exit__
        self._make_methods()  # type: ignore[attr-defined]

    @property
    def holder_died(self) -> bool:
        """For the holder: whether another has died inside since the data was last marked consistent."""
        return self._semlock.holder_died()

    def mark_consistent(self) -> None:
        """Clear the holder-died mark."""
        self._semlock.mark_consistent()


class Lock(_SemLock, synchronize.Lock):
    """A hold is its process's: any thread of it may release the lock, and its end does."""

    def __init__(self) -> None:
        self._adopt(new_mutex(recursive=False))


class RLock(_SemLock, synchronize.RLock):
    def __init__(self) -> None:
        self._adopt(new_mutex(recursive=True))


class _Count:
    """A number of waiters, read as the standard Condition reads its semaphores."""

    def __init__(self, value: int) -> None:
        self._semlock, self._value = self, value

    def get_value(self) -> int:
        return self._value

    _get_value = get_value


class Condition(synchronize.Condition):
    """A holder's death wakes every waiter, since a notice may have died with it."""

    def __init__(self, lock: Lock | RLock | None = None) -> None:
        if not isinstance(lock, Lock | RLock | None):
            raise TypeError(f"a condition's lock must come from gme's context, and {lock!r} does not")
        self.__setstate__((lock or RLock(), new_name()))

    def __getstate__(self) -> tuple[Lock | RLock, str]:
        context.assert_spawning(self)
        return self._lock, self._name

    def __setstate__(self, state: tuple[Lock | RLock, str]) -> None:
        self._lock, self._name = state
        self._make_methods()  # type: ignore[attr-defined]

    def wait(self, timeout: float | None = None) -> bool:
        return self._wait(at_least_zero(timeout)) is not False

    def notify(self, n: int = 1) -> None:
        self._lock._semlock.notify(self._name, n)

    def notify_all(self) -> None:
        self._lock._semlock.notify(self._name, None)

    def _wait(self, timeout: float | None) -> bool | None:
        return self._lock._semlock.wait(self._name, timeout)

    @property
    def _sleeping_count(self) -> _Count:
        return _Count(sum(self._lock._semlock.waiters(self._name)))

    @property
    def _woken_count(self) -> _Count:
        return _Count(self._lock._semlock.waiters(self._name)[1])

    # A notice is on its way for as long as its waiter is.
    _wait_semaphore = _woken_count


class Event(synchronize.Event):
    """The standard one lowers its flag in order to read it, so a reader that died would clear the event."""

    _cond: Condition
    _flag: Any

    def is_set(self) -> bool:
        return not self._flag._semlock._is_zero()

    def set(self) -> None:
        with self._cond:
            if not self.is_set():
                self._flag.release()
            self._cond.notify_all()

    def wait(self, timeout: float | None = None) -> bool:
        if self.is_set():
            return True
        with self._cond:
            return wait_for_flag(self.is_set, self._cond._wait, timeout)


class Barrier(synchronize.Barrier):
    """A party that dies while it waits has arrived. One that dies in the action breaks the barrier."""

    _cond: Condition
    _state: int
    _count: int

    def _enter(self) -> None:
        # While the last round drains, each of its live parties has been woken and has yet to return.
        while self._state in (-1, 1):
            notified = self._cond.wait(_ROLL_CALL)
            if not notified and self._state in (-1, 1) and self._cond._woken_count.get_value() == 0:
                self._count = 0
                self._exit()  # type: ignore[attr-defined]
        super()._enter()  # type: ignore[misc]

    def _wait(self, timeout: float | None) -> None:
        # The last to arrive keeps the lock until it has changed the state, or is dead.
        self._cond.wait_for(lambda: self._state != 0 or self._count >= self.parties, timeout)
        if self._state == 0:
            self.abort()
        if self._state < 0:
            raise BrokenBarrierError


class JoinableQueue(queues.JoinableQueue):  # type: ignore[type-arg]
    _cond: Condition
    _unfinished_tasks: Any

    def join(self) -> None:
        # The standard one takes any wake-up for the end of the work.
        with self._cond:
            wait_for_flag(self._unfinished_tasks._semlock._is_zero, self._cond._wait, None)
