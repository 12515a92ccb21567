from collections.abc import Callable, Coroutine, Iterable
from os import PathLike
from types import GenericAlias, TracebackType
from typing import Any, Generic, Literal, TypeAlias, final, overload

from typing_extensions import TypeVar

__all__ = [
    "DeadlockError",
    "Hold",
    "Lock",
    "Pool",
    "PoolHold",
    "Request",
    "SegmentError",
    "__version__",
    "_timeout_of",
]
__all__ += ["_FileTurn", "_Mutex", "_Shelf", "_flag", "_is_inside", "_notify", "_set_flag", "_wait"]
__version__: str

_Item = TypeVar("_Item")
_Held_co = TypeVar("_Held_co", covariant=True, default=Hold)
_Name: TypeAlias = str | PathLike[str] | PathLike[bytes]
_Recovery: TypeAlias = Callable[[], object] | None

class DeadlockError(RuntimeError):
    """The request would wait for a hold that cannot end before it."""

class SegmentError(OSError):
    """The segment is missing, full, out of service or not to be used."""

@final
class Lock:
    """A named lock, shared with every process that uses the same name and segment.

    One object serves all threads and tasks, and works after fork and through pickle.
    `with lock:` is `with lock.exclusive():`. Times are in seconds.
    """

    def __new__(
        cls, name: _Name, *, segment: _Name | None = None, patience: float | Literal["auto"] = 0.0
    ) -> Lock: ...
    @property
    def name(self) -> str: ...
    @property
    def segment(self) -> str: ...
    @property
    def patience(self) -> float | Literal["auto"]:
        """How long a request may stay out of the queue, taking the lock only if it finds it free.

        "auto" needs no number: running requests may pass sleeping ones, for a bounded time.
        """

    def session(
        self,
        name: str,
        timeout: float | None = None,
        *,
        limit: int | None = None,
        setup: bool = False,
        recover: _Recovery = None,
    ) -> Request:
        """Ask to hold the lock with all who name the same session.

        Entering raises TimeoutError after `timeout`; 0 only tries. It waits while `limit` or more hold the
        lock. With `setup` it offers to run the session's set-up: see `Hold.setup_due`.

        If a holder has died, one of the requests that have a `recover` function calls it, alone in the lock,
        before any of them enters. If it raises, so does that request, and the next one tries. Under `async
        with` it may be a coroutine function.
        """

    def shared(
        self,
        timeout: float | None = None,
        *,
        limit: int | None = None,
        setup: bool = False,
        recover: _Recovery = None,
    ) -> Request:
        """Ask to hold the lock in the session named "shared"."""

    def exclusive(
        self,
        timeout: float | None = None,
        *,
        limit: int | None = None,
        setup: bool = False,
        recover: _Recovery = None,
    ) -> Request:
        """Ask to hold the lock alone. A `limit` has no effect here, and gives a RuntimeWarning."""

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        """Take the lock alone, as `threading.Lock.acquire` does, and say whether that was done in time."""

    def release(self) -> None:
        """Release the hold that `acquire`, or `with` on this object, has taken in any thread."""

    def locked(self) -> bool:
        """Whether any process holds the lock. It takes no turn, and leaves the holder-died mark alone."""

    def set_batch(self, window: float | None) -> None:
        """Set the lock's batching window, for every process. None or 0 is strict order."""

    def set_lock_auto_patience(self, enabled: bool) -> None:
        """Give automatic patience to every process's requests for this lock, or stop that."""

    def __enter__(self) -> Hold: ...
    def __exit__(self, _kind: object = None, _error: object = None, _traceback: object = None, /) -> None: ...
    def __aenter__(self) -> Coroutine[Any, Any, Hold]: ...
    def __aexit__(self, *_exception: object) -> Coroutine[Any, Any, None]: ...
    def _hold(self) -> Hold | None: ...
    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, object]]: ...

@final
class Pool(Generic[_Item]):
    """The locks named `prefix` followed by each item, of which a request takes any that are free.

    `Pool("gpu", range(4))` is gpu0 to gpu3. With an empty prefix the items are any locks' names. A string is
    read as a list with ranges, such as "0-3,7". The arguments of a request are those of `Lock.session`, and
    `recover` is called with the item of each member that needs it.
    """

    @overload
    def __new__(cls, prefix: _Name, items: str, *, segment: _Name | None = None) -> Pool[str]: ...
    @overload
    def __new__(
        cls, prefix: _Name, items: Iterable[_Item], *, segment: _Name | None = None
    ) -> Pool[_Item]: ...
    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @property
    def prefix(self) -> str: ...
    @property
    def items(self) -> list[_Item]: ...
    @property
    def segment(self) -> str: ...
    def session(
        self,
        name: str,
        *,
        count: int = 1,
        timeout: float | None = None,
        limit: int | None = None,
        setup: bool = False,
        recover: Callable[[_Item], object] | None = None,
    ) -> Request[PoolHold[_Item]]:
        """Ask to hold `count` members, each with all who name the same session, and where it already is."""

    def shared(
        self,
        *,
        count: int = 1,
        timeout: float | None = None,
        limit: int | None = None,
        setup: bool = False,
        recover: Callable[[_Item], object] | None = None,
    ) -> Request[PoolHold[_Item]]:
        """Ask to hold `count` members in the session named "shared"."""

    def exclusive(
        self,
        *,
        count: int = 1,
        timeout: float | None = None,
        limit: int | None = None,
        setup: bool = False,
        recover: Callable[[_Item], object] | None = None,
    ) -> Request[PoolHold[_Item]]:
        """Ask to hold `count` members alone."""

    def __getnewargs_ex__(self) -> tuple[tuple[str, list[_Item]], dict[str, object]]: ...

@final
class Request(Generic[_Held_co]):
    """What to ask of a lock or pool. Nothing happens until `with`, `async with` or `acquire`."""

    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    def acquire(self) -> _Held_co:
        """Wait for a hold that fits no block. It lasts until its `release`, which any thread may call."""

    def acquire_async(self) -> Coroutine[Any, Any, _Held_co]:
        """`acquire`, for an asyncio task."""

    def __enter__(self) -> _Held_co: ...
    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None: ...
    def __aenter__(self) -> Coroutine[Any, Any, _Held_co]: ...
    def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> Coroutine[Any, Any, None]: ...
    def _unowned(self) -> Request[_Held_co]: ...
    def _within(self, timeout: float | None) -> Request[_Held_co]: ...

@final
class Hold:
    """A hold on a lock, from `with`, `async with` or a request's `acquire`."""

    @property
    def item(self) -> Any:
        """For a member of a pool, the pool's object for it. Otherwise None."""

    @property
    def holder_died(self) -> bool:
        """Whether a holder has died since the data was last marked consistent."""

    def mark_consistent(self) -> None:
        """Clear the holder-died mark."""

    @property
    def setup_due(self) -> bool:
        """Whether this holder is to run the set-up that it offered. It is then alone inside."""

    @property
    def previous_session(self) -> str | None:
        """While a set-up is due, the session that the lock served last."""

    def finish_setup(self) -> None:
        """Report that the set-up went well, and let the group in. Otherwise the next member tries."""

    def downgrade(self, session: str = "shared") -> None:
        """Turn an exclusive hold into one in a session, with no gap, and let in members that wait first."""

    def try_upgrade(self) -> bool:
        """Make the hold exclusive if nobody else holds the lock, and say whether it is exclusive now."""

    def release(self) -> None:
        """Release the lock, if that has not been done."""

    def abandon(self) -> None:
        """Release the lock and set the holder-died mark, for work that could not be finished."""

    def __enter__(self) -> Hold:
        """Make a hold from `acquire` that of a block, which releases it."""

    def __exit__(self, _kind: object, _error: object, _traceback: object, /) -> None: ...

@final
class PoolHold(Generic[_Item]):
    """A hold on some members of a pool. What is not described here is as for `Hold`, over all of them."""

    def __class_getitem__(cls, key: Any) -> GenericAlias: ...
    @property
    def items(self) -> list[_Item]:
        """The pool's own objects for the members that were granted, in the pool's order."""

    @property
    def members(self) -> list[Hold]:
        """The hold on each of them, for a set-up, a mark or a release of one alone."""

    @property
    def holder_died(self) -> bool: ...
    def mark_consistent(self) -> None: ...
    @property
    def setup_due(self) -> bool: ...
    @property
    def previous_session(self) -> str | None:
        """That of the first member whose set-up is due."""

    def finish_setup(self) -> None: ...
    def release(self) -> None: ...
    def abandon(self) -> None: ...
    def __enter__(self) -> PoolHold[_Item]: ...
    def __exit__(self, _kind: object, _error: object, _traceback: object, /) -> None: ...

def _timeout_of(blocking: bool, timeout: float) -> float | None: ...
def _wait(hold: Hold, condition: str, timeout: float | None) -> bool | None: ...
def _notify(hold: Hold, condition: str, count: int | None) -> None: ...
def _flag(hold: Hold) -> bool: ...
def _set_flag(hold: Hold, up: bool) -> None: ...
def _is_inside(hold: Hold) -> bool: ...

@final
class _Shelf:
    def __new__(cls, descriptor: int | None = None) -> _Shelf: ...
    def fileno(self) -> int: ...
    def has_room(self) -> bool: ...

@final
class _Mutex:
    def __new__(cls, shelf: _Shelf, name: str, recursive: bool) -> _Mutex: ...
    def parts(self) -> tuple[_Shelf, str, bool]: ...
    def acquire(self, block: bool = True, timeout: float | None = None) -> bool: ...
    def release(self) -> None: ...
    def wait(self, condition: str, timeout: float | None) -> bool | None: ...
    def notify(self, condition: str, count: int | None) -> None: ...
    def waiters(self, condition: str) -> tuple[int, int]: ...
    def holder_died(self) -> bool: ...
    def mark_consistent(self) -> None: ...
    def __enter__(self) -> bool: ...
    def __exit__(self, _kind: object = None, _error: object = None, _traceback: object = None, /) -> None: ...
    def _is_mine(self) -> bool: ...
    def _count(self) -> int: ...
    def _is_zero(self) -> bool: ...
    def _get_value(self) -> int: ...

@final
class _FileTurn:
    """A place in a file's queue. Where there is no queue to be had, its turn has always come."""

    def __new__(cls, path: str) -> _FileTurn: ...
    def queue(self) -> str | None:
        """The name of the lock, if the file exists."""
    def wait(self, seconds: float) -> bool:
        """Joins the queue if need be, and says whether to try the kernel's lock now."""
    def enter(self) -> None:
        """Says that the kernel's lock is taken."""
    def leave(self) -> None: ...
