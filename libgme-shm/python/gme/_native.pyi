from collections.abc import Coroutine
from types import TracebackType
from typing import Any, final

__all__ = ["DeadlockError", "Hold", "Lock", "Request", "SegmentError", "_Doorbell", "_Pending", "__version__"]
__version__: str

class DeadlockError(RuntimeError):
    """The request would wait for its own thread or task."""

class SegmentError(OSError):
    """The segment is missing, full, out of service or not to be used."""

@final
class Lock:
    """A named lock, shared with every process that uses the same name and segment.

    One object serves all threads and tasks, and works after fork and through pickle.
    `with lock:` is `with lock.exclusive():`. Times are in seconds.
    """

    def __new__(cls, name: str, *, segment: str | None = None, patience: float = 0.0) -> Lock: ...
    @property
    def name(self) -> str: ...
    @property
    def segment(self) -> str: ...
    @property
    def patience(self) -> float:
        """How long a request may stay out of the queue, taking the lock only if it finds it free."""

    def session(
        self, name: str, timeout: float | None = None, *, limit: int | None = None, setup: bool = False
    ) -> Request:
        """Ask to hold the lock with all who name the same session.

        Entering raises TimeoutError after `timeout`; 0 only tries. It waits while `limit` or more hold the
        lock. With `setup` it offers to run the session's set-up: see `Hold.setup_due`.
        """

    def shared(
        self, timeout: float | None = None, *, limit: int | None = None, setup: bool = False
    ) -> Request:
        """Ask to hold the lock in the session named "shared"."""

    def exclusive(self, timeout: float | None = None, *, setup: bool = False) -> Request:
        """Ask to hold the lock alone."""

    def set_batch(self, window: float | None) -> None:
        """Set the lock's batching window, for every process. None or 0 is strict order."""

    def __enter__(self) -> Hold: ...
    def __exit__(self, *_exception: object) -> None: ...
    def __aenter__(self) -> Coroutine[Any, Any, Hold]: ...
    def __aexit__(self, *exception: object) -> Coroutine[Any, Any, None]: ...
    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, object]]: ...

@final
class Request:
    """What to ask of a lock. Nothing happens until `with` or `async with`, and it can be used again."""

    def __enter__(self) -> Hold: ...
    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None: ...
    def __aenter__(self) -> Coroutine[Any, Any, Hold]: ...
    def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> Coroutine[Any, Any, None]: ...
    def _begin(self, task: int) -> _Pending: ...
    def _leave(self, task: int | None) -> None: ...

@final
class Hold:
    """A hold on a lock, from `with` or `async with`."""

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

    def release(self) -> None:
        """Release the lock before the block ends."""

    def abandon(self) -> None:
        """Release the lock and set the holder-died mark, for work that could not be finished."""

@final
class _Doorbell:
    def __new__(cls) -> _Doorbell: ...
    def fileno(self) -> int: ...
    def answer(self) -> list[int]: ...

@final
class _Pending:
    @property
    def queued(self) -> bool: ...
    def poll(self, bell: _Doorbell | None, number: int) -> Hold | None: ...
    def reconnect(self) -> None: ...
    def cancel(self) -> None: ...
