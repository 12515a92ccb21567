import asyncio
import os

import pytest
from support import DEADLINE, in_a_loop, passage, started

import gme


@in_a_loop
async def test_a_thousand_tasks_take_one_thread_and_enter_in_order(segment, lock):
    order, inside = [], set()

    async def member(number):
        async with lock:
            inside.add(number)
            await asyncio.sleep(0)
            assert inside == {number}
            inside.clear()
            order.append(number)

    holder = segment.holder()
    before = {kind: len(os.listdir(f"/proc/self/{kind}")) for kind in ["task", "fd"]}
    tasks = [await started(member(number)) for number in range(1000)]
    assert segment.queue() == (1, 1000)
    assert all(len(os.listdir(f"/proc/self/{kind}")) <= count + 3 for kind, count in before.items())
    holder.stdin.close()
    await asyncio.gather(*tasks)
    assert order == list(range(1000))


@in_a_loop
async def test_cancelling_withdraws_and_lets_in_those_behind(segment, lock):
    segment.holder("lock.shared()")
    blocker, behind = await started(passage(lock.exclusive())), await started(passage(lock.shared()))
    assert segment.queue() == (1, 2)
    blocker.cancel()
    await behind
    assert blocker.cancelled()
    assert segment.queue() == (1, 0)


@in_a_loop
async def test_cancelling_gives_back_a_grant_that_raced_with_it(segment, lock):
    async with lock:
        waiter = await started(passage(lock))
    assert segment.queue() == (1, 0)
    waiter.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiter
    assert not (await passage(lock.exclusive(0))).holder_died


@in_a_loop
async def test_a_task_times_out_and_then_outlives_a_killed_holder(segment, lock):
    holder = segment.holder()
    with pytest.raises(TimeoutError, match="not available"):
        await passage(lock.session("s", timeout=0.05))
    waiter = await started(passage(lock.session("s")))
    holder.kill()
    assert (await waiter).holder_died


@in_a_loop
async def test_a_task_nests_in_its_session_and_raises_otherwise(segment, lock):
    async with lock.shared():
        writer = await started(passage(lock))
        async with lock.shared():
            assert segment.queue() == (2, 1)
        with pytest.raises(gme.DeadlockError, match="this task already holds"):
            await passage(gme.Lock("l"))
    await writer


@in_a_loop
async def test_a_blocking_wait_never_stops_the_task_that_it_waits_for(segment, lock):
    with lock, pytest.raises(gme.DeadlockError, match="this thread already holds"):
        await passage(lock)
    segment.holder()
    waiter = await started(passage(lock))
    with pytest.raises(gme.DeadlockError, match="a task of this thread already awaits"), lock:
        pass
    waiter.cancel()


def test_loops_in_several_threads_exclude_each_other(lock, threads):
    count = [0]

    async def increment():
        async with lock:
            seen = count[0]
            await asyncio.sleep(0)
            count[0] = seen + 1

    async def many():
        await asyncio.gather(*(increment() for _ in range(100)))

    for job in [threads.submit(asyncio.run, many()) for _ in range(4)]:
        job.result(DEADLINE)
    assert count == [400]
