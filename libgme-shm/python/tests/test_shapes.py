"""RLock, Semaphore, Condition and Event, by name, between unrelated processes."""

import asyncio
import os
import pickle
import signal
import threading

import pytest
from support import DEADLINE, until

import gme


def started(segment, code):
    """A process that has run `code` as far as its first line of output."""
    child = segment.python(f"def say(*words): print(*words, flush=True)\n{code}")
    assert child.stdout.readline() == "in\n"
    return child


def waiter(segment):
    """A process that waits for condition "l". Whoever takes the lock next finds it asleep."""
    return started(segment, "with (c := gme.Condition('l')):\n say('in')\n say(c.wait())")


def test_an_rlock_nests_by_name_and_belongs_to_its_thread(segment, threads):
    lock = gme.RLock("l")
    with lock, gme.RLock("l"):
        assert segment.queue() == (1, 0)
        assert not threads.submit(lock.acquire, timeout=0.01).result()
        with pytest.raises(RuntimeError, match="this thread does not hold it"):
            threads.submit(lock.release).result()
    assert not lock.locked()


def test_an_rlock_outlives_its_holder_and_says_so(segment):
    holder, lock = (
        started(segment, "with gme.RLock('l'), gme.RLock('l'):\n say('in')\n input()"),
        gme.RLock("l"),
    )
    assert lock.locked() and not lock.acquire(blocking=False)
    holder.kill()
    with lock:
        assert lock.holder_died
        lock.mark_consistent()
        assert not lock.holder_died


@pytest.mark.parametrize("kind", [gme.RLock, gme.Semaphore])
def test_a_forked_child_inherits_no_hold(segment, kind):
    code = f"""
import os
with (it := gme.{kind.__name__}('l')):
    if child := os.fork():
        print(os.waitpid(child, 0)[1], lock.locked())
    else:
        assert not it.acquire(False)
"""
    assert segment.python(code).stdout.read() == "0 True\n"


def test_a_semaphore_counts_the_permits_of_one_thread_too():
    semaphore = gme.Semaphore("l", 2)
    assert [semaphore.acquire(blocking=False) for _ in range(3)] == [True, True, False]
    with pytest.raises(ValueError, match="this process holds 2"):
        semaphore.release(3)
    gme.Semaphore("l", 2).release(2)
    with pytest.raises(ValueError, match="this process holds 0"):
        semaphore.release()
    with pytest.raises(ValueError, match="at least 1 permit"):
        gme.Semaphore("l", 0)


def test_a_dead_holders_permits_come_back(segment):
    holder = started(segment, "with (s := gme.Semaphore('l', 3)), s:\n say('in')\n input()")
    semaphore = gme.Semaphore("l", 3)
    assert semaphore.acquire() and not semaphore.acquire(timeout=0.01)
    holder.kill()
    assert semaphore.acquire(timeout=DEADLINE) and semaphore.acquire(timeout=DEADLINE)
    semaphore.release(3)


def test_a_semaphore_caps_tasks():
    semaphore, inside, seen = gme.Semaphore("l", 2), set(), []

    async def work(number):
        async with semaphore:
            inside.add(number)
            await asyncio.sleep(0)
            seen.append(len(inside))
            inside.remove(number)

    async def crowd():
        await asyncio.gather(*map(work, range(6)))

    asyncio.run(crowd())
    assert (len(seen), max(seen)) == (6, 2)


def test_a_dead_waiter_uses_up_no_notice(segment):
    dead, first, second, condition = waiter(segment), waiter(segment), waiter(segment), gme.Condition("l")
    with condition:
        dead.kill()
        dead.wait()
        condition.notify()
    assert first.stdout.read() == "True\n"
    with condition:
        assert second.poll() is None
        condition.notify_all()
    assert second.stdout.read() == "True\n"


def test_a_notifier_that_dies_first_wakes_the_waiter(segment):
    sleeper = waiter(segment)
    started(segment, "with gme.Condition('l'):\n say('in')\n input()").kill()
    assert sleeper.stdout.read() == "True\n"


@pytest.mark.parametrize("kind", [gme.Lock, gme.RLock])
def test_two_conditions_share_a_lock_between_threads(threads, kind):
    lock, slot = kind("l"), []
    full, empty = gme.Condition("full", lock), gme.Condition("empty", lock)

    def produce():
        for item in range(50):
            with empty:
                assert empty.wait_for(lambda: not slot, DEADLINE)
                slot.append(item)
                full.notify()

    def consume():
        assert full.acquire() and full.wait_for(lambda: slot, DEADLINE)
        item = slot.pop()
        empty.notify()
        full.release()
        return item

    producer = threads.submit(produce)
    assert [consume() for _ in range(50)] == list(range(50))
    producer.result()
    assert not lock.locked()


@pytest.mark.parametrize("kind", [gme.Lock, gme.RLock])
def test_a_condition_takes_a_holder(kind):
    condition = gme.Condition("c", kind("l"))
    for call in condition.wait, condition.notify, condition.notify_all:
        with pytest.raises(RuntimeError, match="un-acquired"):
            call()
    with pytest.raises(TypeError, match="must be a gme"):
        gme.Condition("c", threading.Lock())


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with SIGINT ignored, and Python then installs no handler."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_a_wait_gives_up_every_level_and_ctrl_c_finds_them_restored(segment, threads, ctrl_c):
    condition = gme.Condition("l")

    def interrupt():
        with condition:
            os.kill(os.getpid(), signal.SIGINT)

    with condition:
        with condition:
            assert not condition.wait(-1)
            with pytest.raises(KeyboardInterrupt):
                threads.submit(interrupt)
                condition.wait()
        assert segment.queue() == (1, 0)
    assert segment.queue() == (0, 0)


def test_an_event_stays_set_after_its_setter_has_gone(segment):
    event = gme.Event("l")
    assert not event.is_set() and not event.wait(0.01)
    assert segment.python("gme.Event('l').set()").wait() == 0
    assert event.is_set() and event.wait()
    event.clear()
    assert segment.python("print(gme.Event('l').is_set())").stdout.read() == "False\n"


def test_an_event_wakes_the_living_and_no_death_sets_it(segment):
    def passages():
        return sum(lock["counters"]["passages"] for lock in segment.status()["locks"])

    dead, live = (segment.python("print(gme.Event('l').wait())") for _ in range(2))
    until(lambda: passages() == 2 and segment.queue() == (0, 0))
    dead.kill()
    holder = segment.holder()
    holder.kill()
    # The waiter has been woken, has looked, and sleeps again.
    until(lambda: passages() == 4 and segment.queue() == (0, 0))
    assert live.poll() is None
    gme.Event("l").set()
    assert live.stdout.read() == "True\n"


def test_each_is_pickled_by_name():
    for shape in gme.RLock("l"), gme.Semaphore("l", 3), gme.Condition("c", gme.Lock("l")), gme.Event("l"):
        assert repr(pickle.loads(pickle.dumps(shape))) == repr(shape)
