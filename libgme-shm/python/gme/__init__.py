"""A fair, crash-proof group lock for unrelated Linux processes.

Processes that name the same session hold a lock together; different sessions take turns in order::

    with gme.Lock("gpu0").session("llama", timeout=5) as held:
        ...
"""

from gme._native import DeadlockError, Hold, Lock, Request, SegmentError
from gme._native import __version__ as __version__

__all__ = ["DeadlockError", "Hold", "Lock", "Request", "SegmentError"]
