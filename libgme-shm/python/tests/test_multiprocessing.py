"""gme.multiprocessing: the kills that hang the standard context, and what it costs."""

import gc
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest
import workers
from support import DEADLINE, until

import gme

METHODS = ["fork", "spawn", "forkserver"]
every_method = pytest.mark.parametrize("context", METHODS, indirect=True)


@pytest.fixture(autouse=True)
def segment(monkeypatch):
    """The context needs no segment, and no daemon."""
    monkeypatch.setenv("GME_SEGMENT", "there-is-none")


@pytest.fixture
def context(request):
    yield gme.multiprocessing.get_context(getattr(request, "param", "fork"))
    for child in multiprocessing.active_children():
        kill(child)


def start(context, target, *arguments):
    child = context.Process(target=target, args=arguments)
    child.start()
    return child


def kill(child):
    child.kill()
    child.join()


def succeeds(child):
    child.join(DEADLINE)
    return child.exitcode == 0


def until_asleep(condition, count):
    until(lambda: repr(condition).endswith(f", {count})>"))


def is_held(lock):
    return "SomeOtherProcess" in repr(lock)


def segments():
    gc.collect()
    with open("/proc/self/maps") as maps:
        return sum("/memfd:gme" in line for line in maps), len(os.listdir("/proc/self/fd"))


def test_it_is_a_real_context():
    context = gme.multiprocessing.get_context()
    assert isinstance(context, type(multiprocessing.get_context()))
    assert [context.get_context(it) for it in METHODS] == list(map(gme.multiprocessing.get_context, METHODS))
    with pytest.raises(ValueError, match="cannot find context"):
        context.get_context("thread")
    with pytest.raises(TypeError, match="must come from gme's context"):
        context.Condition(multiprocessing.Lock())


@every_method
def test_a_killed_holder_of_a_lock(context):
    lock, ready = context.Lock(), context.Semaphore(0)
    holder = start(context, workers.hold, lock, ready)
    assert ready.acquire(timeout=DEADLINE) and not lock.acquire(timeout=0.01)
    holder.kill()
    assert lock.acquire(timeout=DEADLINE) and lock.holder_died
    lock.release()


@every_method
def test_a_killed_holder_of_a_values_lock(context):
    value, ready = context.Value("i"), context.Semaphore(0)
    holder = start(context, workers.hold, value, ready)
    assert ready.acquire(timeout=DEADLINE)
    survivors = [start(context, workers.count, value, 2000) for _ in range(2)]
    holder.kill()
    assert all(map(succeeds, survivors)) and value.value == 4000


@every_method
def test_a_killed_waiter_for_an_event(context):
    event = context.Event()
    victim, survivor = (start(context, workers.wait_for_event, event) for _ in range(2))
    until_asleep(event._cond, 2)
    victim.kill()
    event.set()
    assert succeeds(survivor)


@every_method
def test_a_killed_waiter_in_queue_get(context):
    inbox, outbox = context.Queue(), context.Queue()
    victim = start(context, workers.echo, inbox, outbox)
    until(lambda: is_held(inbox._rlock))
    start(context, workers.echo, inbox, outbox)
    kill(victim)
    inbox.put("message")
    assert outbox.get(timeout=DEADLINE) == "message"


@every_method
def test_killed_idle_workers_of_a_pool(context):
    with context.Pool(2) as pool:
        until(lambda: is_held(pool._inqueue._rlock))
        victims = multiprocessing.active_children()
        for victim in victims:
            victim.kill()
        until(lambda: not any(victim in pool._pool for victim in victims))
        assert pool.map_async(abs, range(-9, 0)).get(DEADLINE) == list(range(9, 0, -1))


def test_a_pool_takes_work_while_it_has_no_worker(context):
    may_replace = threading.Event()

    class SlowToReplace(type(context)):
        def Process(self, *arguments, **keywords):
            assert threading.current_thread() is threading.main_thread() or may_replace.wait(DEADLINE)
            return context.Process(*arguments, **keywords)

    with SlowToReplace().Pool(1) as pool:
        try:
            pool._pool[0].kill()
            until(lambda: not pool._pool)
            result = pool.map_async(abs, iter(range(-9, 0)))
        finally:
            may_replace.set()
        assert result.get(DEADLINE) == list(range(9, 0, -1))


@every_method
def test_an_executor_works_and_reports_a_dead_worker(context):
    with ProcessPoolExecutor(2, mp_context=context) as executor:
        assert list(executor.map(abs, [-1, -2], timeout=DEADLINE)) == [1, 2]
        assert isinstance(executor.submit(workers.die).exception(DEADLINE), BrokenProcessPool)


def test_a_death_neither_sets_an_event_nor_ends_a_join(context, threads):
    event, queue = context.Event(), context.JoinableQueue()
    queue.put("task")
    for wait, condition, end in (
        (event.wait, event._cond, event.set),
        (queue.join, queue._cond, queue.task_done),
    ):
        waiting = threads.submit(wait)
        until_asleep(condition, 1)
        start(context, workers.die_holding, condition).join()
        with condition:
            pass
        until(lambda it=condition: it._woken_count.get_value() == 0)
        until_asleep(condition, 1)
        end()
        waiting.result(DEADLINE)


def test_a_barrier_goes_on_after_a_party_has_died_at_it(context):
    barrier = context.Barrier(2, timeout=DEADLINE)
    victim = start(context, workers.meet, barrier)
    until_asleep(barrier._cond, 1)
    kill(victim)
    assert barrier.wait() == 1
    replacement = start(context, workers.meet, barrier)
    barrier.wait()
    assert succeeds(replacement)


def test_a_death_in_its_action_breaks_a_barrier(context, threads):
    barrier = context.Barrier(2, action=workers.die)
    waiting = threads.submit(barrier.wait)
    until_asleep(barrier._cond, 1)
    start(context, workers.meet, barrier)
    assert isinstance(waiting.exception(DEADLINE), threading.BrokenBarrierError)


def test_a_hold_belongs_to_its_process_and_an_rlocks_to_its_thread(context, threads):
    lock, recursive = context.Lock(), context.RLock()
    assert lock.acquire() and not lock.acquire(0) and not lock.acquire(timeout=-1)
    assert succeeds(start(context, workers.release_in_vain, lock))
    threads.submit(lock.release).result()
    with recursive, recursive:
        assert not threads.submit(recursive.acquire, False).result()
        assert isinstance(threads.submit(recursive.release).exception(), AssertionError)
    assert threads.submit(recursive.acquire, False).result()


@every_method
def test_ten_thousand_locks_are_held_at_once_and_leave_nothing(context):
    # The first segment stays, as do the pipes to the standard library's helpers.
    assert succeeds(start(context, workers.take_each, [first := context.Lock()])) and first.acquire()
    before = segments()
    locks = [context.Lock() for _ in range(10_000)]
    assert all(lock.acquire(False) for lock in locks)
    child = start(context, workers.take_each, locks)
    for lock in locks:
        lock.release()
    assert succeeds(child)
    child.close()
    del lock, locks
    assert all(now <= then for now, then in zip(segments(), before, strict=True))


def test_idle_processes_leave_seats_for_others(context):
    locks, barrier = [context.Lock() for _ in range(500)], context.Barrier(40, timeout=DEADLINE)
    crowd = [start(context, lambda: (workers.take_each(locks), barrier.wait())) for _ in range(40)]
    assert all(map(succeeds, crowd))
