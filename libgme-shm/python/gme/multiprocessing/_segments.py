"""Where the context's locks live: in segments with no name, which the kernel frees with their last user."""

import os
import weakref
from multiprocessing import reduction
from typing import Any

from gme._native import _Mutex, _Shelf

# Those that this process made. The first is kept, or a loop that makes one lock would make a segment too.
_own: weakref.WeakSet[_Shelf] = weakref.WeakSet()
_kept: list[_Shelf] = []


def _forget_parent() -> None:
    _own.clear()
    _kept.clear()


def _inherit(duplicate: Any) -> _Shelf:
    descriptor = duplicate.detach()
    try:
        return _Shelf(descriptor)
    finally:
        os.close(descriptor)


os.register_at_fork(after_in_child=_forget_parent)
reduction.register(_Shelf, lambda shelf: (_inherit, (reduction.DupFd(shelf.fileno()),)))


def new_name() -> str:
    return os.urandom(12).hex()


def new_mutex(*, recursive: bool) -> _Mutex:
    shelf = next((shelf for shelf in _own if shelf.has_room()), None)
    if shelf is None:
        shelf = _Shelf()
        _own.add(shelf)
        _kept[:] = _kept or [shelf]
    return _Mutex(shelf, new_name(), recursive)
