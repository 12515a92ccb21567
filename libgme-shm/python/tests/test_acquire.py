"""Holds that fit no block."""

import asyncio
import os
import signal
import threading

import pytest
from support import DEADLINE, in_a_loop, started

import gme


def test_acquire_and_release_are_those_of_threading(segment, lock, threads):
    assert (lock.locked(), lock.acquire(), lock.locked()) == (False, True, True)
    assert [lock.acquire(False), lock.acquire(0), lock.acquire(timeout=0.01)] == [False] * 3
    releaser = threads.submit(lambda: (segment.wait_for(1, 1), gme.Lock("l").release()))
    assert lock.acquire()
    releaser.result(DEADLINE)
    lock.release()
    with pytest.raises(RuntimeError, match="has not acquired"):
        lock.release()


@pytest.mark.parametrize(
    ("arguments", "error"),
    [((False, 1), ValueError), ((True, -2), ValueError), ((True, threading.TIMEOUT_MAX + 1), OverflowError)],
)
def test_acquire_checks_its_arguments_as_threading_does(lock, arguments, error):
    with pytest.raises(error):
        lock.acquire(*arguments)


def test_another_process_is_seen_and_cannot_be_released(segment, lock):
    holder = segment.holder("lock.shared()")
    assert lock.locked()
    with pytest.raises(RuntimeError):
        lock.release()
    holder.kill()
    holder.wait()
    assert not lock.locked()


def test_a_hold_outlives_the_object_that_acquired_it(segment):
    gme.Lock("l").acquire()
    assert segment.queue() == (1, 0)
    gme.Lock("l").release()


def test_a_block_may_release_and_acquire_again(segment, lock):
    with lock:
        assert not lock.acquire(timeout=0.01)
        with pytest.raises(gme.DeadlockError):
            lock.acquire()
        lock.release()
        assert not lock.locked()
        lock.acquire()
    assert not lock.locked()


@pytest.mark.parametrize("takes_again", [False, True])
def test_a_block_that_released_ends_only_a_hold_acquired_within_it(lock, takes_again):
    def steps():
        with lock:
            lock.release()
            yield
            if takes_again:
                gme.Lock("l").acquire()

    block = steps()
    next(block)
    if not takes_again:
        lock.acquire()
    next(block, None)
    assert lock.locked() != takes_again
    if not takes_again:
        lock.release()


def test_a_greenlet_that_released_leaves_the_hold_of_another(segment):
    code = """
import gevent
def block():
    with lock:
        lock.release()
        gevent.spawn(lock.acquire).join()
gevent.spawn(block).join()
print(lock.locked())
lock.release()
"""
    assert segment.run(code) == "True\n"


def test_the_block_of_a_threading_condition_ends_the_hold_that_its_wait_took(lock):
    condition = threading.Condition(lock)
    with condition:
        condition.wait(0)
        condition.wait(0)
    assert not lock.locked()


def test_a_forked_child_releases_only_its_own_hold(segment):
    code = """
import os
lock.acquire()
if os.fork() == 0:
    lock.release()
    print(lock.acquire(False))
else:
    os.wait()
    lock.release()
"""
    assert segment.run(code) == "False\n"


def test_a_timeout_raised_by_a_signal_handler_is_not_taken_for_the_locks(segment, lock, threads):
    def alarm(*_):
        raise TimeoutError("alarm")

    segment.holder()
    before = signal.signal(signal.SIGUSR1, alarm)
    try:
        threads.submit(lambda: (segment.wait_for(1, 1), os.kill(os.getpid(), signal.SIGUSR1)))
        with pytest.raises(TimeoutError, match="alarm"):
            lock.acquire()
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_holds_that_are_handed_on_count_against_the_limit(segment, lock, threads):
    request = lock.session("s", limit=2)
    holds = [request.acquire(), request.acquire()]
    releaser = threads.submit(lambda: (segment.wait_for(2, 1), holds[0].release()))
    with request.acquire():
        releaser.result(DEADLINE)
    holds[1].release()
    assert segment.queue() == (0, 0)


def test_the_only_thread_is_told_that_nobody_could_release(segment):
    code = "held = lock.shared().acquire()\ntry:\n with lock: pass\nexcept gme.DeadlockError:\n print('told')"
    assert segment.run(code) == "told\n"


@in_a_loop
async def test_a_task_acquires_and_a_cancelled_one_keeps_nothing(segment, lock):
    held = await lock.exclusive().acquire_async()
    first, second = [await started(lock.exclusive().acquire_async()) for _ in range(2)]
    held.release()
    first.cancel()
    await asyncio.to_thread((await second).release)
    assert segment.queue() == (0, 0)
