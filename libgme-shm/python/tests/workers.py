"""What the children in test_multiprocessing.py run. Under spawn they must be able to import it."""

import os
import signal
import time


def hold(lock, ready):
    with lock:
        ready.release()
        time.sleep(3600)


def count(value, times):
    for _ in range(times):
        with value.get_lock():
            value.value += 1


def wait_for_event(event):
    assert event.wait()


def echo(inbox, outbox):
    outbox.put(inbox.get())


def meet(barrier):
    barrier.wait()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_holding(lock):
    with lock:
        die()


def take_each(locks):
    for lock in locks:
        with lock:
            pass


def release_in_vain(lock):
    assert not lock.acquire(False)
    try:
        lock.release()
    except ValueError:
        return
    raise AssertionError("it released the lock of another process")
