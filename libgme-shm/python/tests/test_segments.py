"""Segments that are missing, full, replaced or deleted."""

import asyncio
from contextlib import ExitStack

import pytest
from support import DEADLINE

import gme


def in_thread(lock):
    with lock.exclusive(DEADLINE):
        return True


def in_task(lock):
    async def main():
        async with lock.exclusive(DEADLINE):
            return True

    return asyncio.run(main())


@pytest.mark.parametrize("enter", [in_thread, in_task])
def test_a_missing_segment_names_the_cure(segment, enter):
    with pytest.raises(gme.SegmentError, match="gmed --segment"):
        enter(gme.Lock("l", segment=f"{segment.name}-missing"))


def test_a_full_segment_names_the_limit(segment):
    segment.path.unlink()
    segment.create(seats=2)
    with ExitStack() as stack, pytest.raises(gme.SegmentError, match="--seats"):
        for name in "abc":
            stack.enter_context(gme.Lock(name))


@pytest.mark.parametrize("enter", [in_thread, in_task])
def test_a_waiter_follows_the_daemon_to_a_new_segment(segment, lock, threads, enter):
    holder, old = segment.holder(), segment.path.stat().st_ino
    waiter = threads.submit(enter, lock)
    segment.wait_for(1, 1)
    segment.daemon(seats=32)
    segment.wait_for(1, 0)
    assert not waiter.done()
    holder.stdin.close()
    assert waiter.result(DEADLINE)
    assert segment.path.stat().st_ino != old


def test_a_holder_in_a_deleted_segment_is_waited_for(segment, lock):
    in_thread(lock)
    holder = segment.holder()
    segment.path.unlink()
    segment.create()
    with pytest.raises(TimeoutError), lock.exclusive(0.3):
        pass
    holder.kill()
    with pytest.warns(RuntimeWarning, match="was deleted"), lock.exclusive(DEADLINE):
        assert segment.queue() == (1, 0)
