"""A fair, crash-proof group lock for unrelated Linux processes.

Processes that name the same session hold a lock together; different sessions take turns in order::

    with gme.Lock("gpu0").session("llama", timeout=5) as held:
        ...
"""

from gme._conditions import Condition, Event
from gme._native import DeadlockError, Hold, Lock, Pool, PoolHold, Request, SegmentError
from gme._native import __version__ as __version__
from gme._shapes import RLock, Semaphore

__all__ = [
    "Condition",
    "DeadlockError",
    "Event",
    "Hold",
    "Lock",
    "Pool",
    "PoolHold",
    "RLock",
    "Request",
    "SegmentError",
    "Semaphore",
]


def __getattr__(name: str) -> object:
    # On first use, since most programs need none of what it imports.
    if name in ("filelock", "multiprocessing"):
        return __import__(f"gme.{name}", fromlist=["__name__"])
    raise AttributeError(f"module 'gme' has no attribute {name!r}")
