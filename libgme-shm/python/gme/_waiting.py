"""`async with`: the tasks of one event loop wait on one socket, which the library rings."""

import asyncio
import itertools
import os
import weakref

from gme._native import Hold, Request, _Doorbell, _Pending

_counter = itertools.count(1)
# Unlike an id(), a number is not used again after its task has gone.
_numbers: weakref.WeakKeyDictionary[asyncio.Task[object], int] = weakref.WeakKeyDictionary()
# Only the loop's reader and the waiting tasks keep a porter, so it goes with them.
_porters: weakref.WeakValueDictionary[int, "_Porter"] = weakref.WeakValueDictionary()


def _task_number() -> int:
    task = asyncio.current_task()
    if task is None:
        raise RuntimeError("async with on a gme lock needs an asyncio task")
    return _numbers.setdefault(task, next(_counter))


class _Porter:
    """Answers one loop's doorbell, for as long as any of its tasks waits."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop = loop
        self.pid = os.getpid()
        self.bell = _Doorbell()
        self.waiting: dict[int, asyncio.Event] = {}

    def answer(self) -> None:
        for number in self.bell.answer():
            if number in self.waiting:
                self.waiting[number].set()

    async def wait(self, pending: _Pending) -> Hold | None:
        """Wait until the request has entered, or has lost its segment."""
        number, rung = next(_counter), asyncio.Event()
        if not self.waiting:
            self.loop.add_reader(self.bell.fileno(), self.answer)
        self.waiting[number] = rung
        try:
            while (hold := pending.poll(self.bell, number)) is None and pending.queued:
                await rung.wait()
                rung.clear()
            return hold
        finally:
            del self.waiting[number]
            # A forked child shares its parent's epoll instance.
            if not self.waiting and self.pid == os.getpid():
                self.loop.remove_reader(self.bell.fileno())


async def enter(request: Request) -> Hold:
    loop = asyncio.get_running_loop()
    pending = request._begin(_task_number())
    while (hold := pending.poll(None, 0)) is None:
        if not pending.queued:
            await loop.run_in_executor(None, pending.reconnect)
            continue
        try:
            porter = _porters.get(id(loop)) or _porters.setdefault(id(loop), _Porter(loop))
            if hold := await porter.wait(pending):
                break
        finally:
            # Now, and not when the last traceback lets go of this frame.
            pending.cancel()
    return hold


async def leave(request: Request) -> None:
    try:
        number = _task_number()
    except RuntimeError:
        # The garbage collector is closing a coroutine that nobody will resume.
        number = 0
    request._leave(number)
