"""Recovery as a step of the request."""

import asyncio
import gc
import weakref

import pytest
from support import DEADLINE, in_a_loop, passage, started

import gme


@pytest.fixture
def marked(lock):
    lock.exclusive().acquire().abandon()
    return lock


def test_one_member_recovers_alone_before_any_enters(segment, lock, threads):
    events = []

    def recover():
        events.append(segment.queue()[0])

    def member():
        with lock.shared(DEADLINE, recover=recover) as held:
            events.append(held.holder_died)

    holder = segment.holder()
    members = [threads.submit(member) for _ in range(4)]
    segment.wait_for(1, 4)
    holder.kill()
    for job in members:
        job.result(DEADLINE)
    assert [repr(event) for event in events] == ["1", *["False"] * 4]


def test_a_recovery_that_fails_leaves_the_work_to_the_next(segment, marked):
    with pytest.raises(ZeroDivisionError), marked.shared(recover=lambda: 1 / 0):
        pass
    assert segment.queue() == (0, 0)
    calls = []
    for _ in range(2):
        with marked.exclusive(recover=lambda: calls.append("recover")):
            calls.append("inside")
    assert calls == ["recover", "inside", "inside"]


@in_a_loop
async def test_a_task_awaits_its_recovery_and_may_be_cancelled_in_it(segment, marked):
    begun = asyncio.Event()

    async def endless():
        with pytest.raises(gme.DeadlockError):
            await passage(marked.shared())
        begun.set()
        await asyncio.Future()

    first = await started(passage(marked.shared(recover=endless)))
    await begun.wait()
    second = await started(passage(marked.shared(recover=lambda: asyncio.sleep(0))))
    assert segment.queue() == (1, 1)
    first.cancel()
    assert not (await second).holder_died


def test_a_recovery_that_cannot_be_run_is_refused_and_clears_nothing(marked):
    with pytest.raises(TypeError, match="must be a function"):
        marked.exclusive(recover="./repair")
    with pytest.raises(TypeError, match="async with"), marked.exclusive(recover=lambda: asyncio.sleep(0)):
        pass
    with marked as held:
        assert held.holder_died


def test_an_object_that_recovers_by_its_own_method_can_be_collected(lock):
    class Store:
        def recover(self):
            pass

    store = Store()
    store.reading, reference = lock.shared(recover=store.recover), weakref.ref(store)
    del store
    gc.collect()
    assert reference() is None
