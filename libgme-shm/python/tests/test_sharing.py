"""One Lock object among threads and processes, and taking a lock that is already held."""

import multiprocessing
import os
import pickle
import threading
import time

import pytest
from support import DEADLINE

import gme


def increment(lock, path):
    for _ in range(50):
        with lock.exclusive(DEADLINE):
            count = int(path.read_text())
            time.sleep(0)
            path.write_text(str(count + 1))


@pytest.fixture
def counter(tmp_path):
    (tmp_path / "counter").write_text("0")
    return tmp_path / "counter"


@pytest.mark.parametrize("patience", [0, "auto"])
def test_threads_exclude_each_other(threads, counter, patience):
    lock = gme.Lock("l", patience=patience)
    for job in [threads.submit(increment, lock, counter) for _ in range(8)]:
        job.result(DEADLINE)
    assert counter.read_text() == "400"


def test_threads_share_one_request_and_each_leaves_its_own_hold(segment, lock, threads):
    request, together = lock.shared(), threading.Barrier(24, timeout=DEADLINE)

    def member():
        with request as held:
            together.wait()
            held.mark_consistent()  # Raises if another thread has released this hold.

    for job in [threads.submit(member) for _ in range(24)]:
        job.result(DEADLINE)
    assert segment.queue() == (0, 0)


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_processes_exclude_each_other(lock, counter, method):
    context = multiprocessing.get_context(method)
    children = [context.Process(target=increment, args=(lock, counter), daemon=True) for _ in range(3)]
    with lock:
        for child in children:
            child.start()
    increment(lock, counter)
    for child in children:
        child.join(DEADLINE)
        assert child.exitcode == 0
    assert counter.read_text() == "200"


@pytest.mark.parametrize("patience", [0.5, "auto"])
def test_a_pickle_keeps_its_segment(segment, monkeypatch, patience):
    data = pickle.dumps(gme.Lock("l", patience=patience))
    monkeypatch.setenv("GME_SEGMENT", f"{segment.name}-other")
    copy = pickle.loads(data)
    assert (copy.name, copy.segment, copy.patience) == ("l", segment.name, patience)


def test_a_block_inherited_through_fork_leaves_the_parent_holding(segment):
    parent = segment.python(
        "import os\nwith lock:\n if os.fork():\n  os.wait()\n  print('parent', flush=True)\n  input()\n"
        "try:\n with lock.exclusive(0.01): pass\nexcept TimeoutError:\n print('excluded', flush=True)"
    )
    assert [parent.stdout.readline(), parent.stdout.readline()] == ["excluded\n", "parent\n"]
    assert [holder["pid"] for holder in segment.status()["locks"][0]["holders"]] == [parent.pid]


def test_forking_beside_busy_threads_leaves_the_child_able_to_lock(lock, threads):
    stop = threading.Event()

    def churn():
        while not stop.wait(0.0002):
            with lock:
                time.sleep(0)

    jobs = [threads.submit(churn) for _ in range(3)]
    try:
        for _ in range(20):
            if (pid := os.fork()) == 0:
                code = 1
                try:
                    with lock.exclusive(DEADLINE):
                        code = 0
                finally:
                    os._exit(code)
            assert os.waitpid(pid, 0)[1] == 0
    finally:
        stop.set()
    for job in jobs:
        job.result(DEADLINE)


def test_the_same_session_nests_past_a_waiter_and_a_limit(segment, lock):
    with lock.session("s", limit=1):
        segment.python("with lock: pass")
        segment.wait_for(1, 1)
        with gme.Lock("l").session("s", limit=1):
            assert segment.queue() == (2, 1)
        assert segment.queue() == (1, 1)


@pytest.mark.parametrize(("outer", "inner"), [(None, None), (None, "a"), ("a", None), ("a", "b")])
def test_any_other_reentry_raises(segment, lock, outer, inner):
    def request(lock, session, timeout=None):
        return lock.session(session, timeout) if session else lock.exclusive(timeout)

    with request(lock, outer):
        for again in lock, gme.Lock("l"):
            with pytest.raises(gme.DeadlockError, match="this thread already holds"), request(again, inner):
                pass
        with pytest.raises(TimeoutError), request(lock, inner, 0):
            pass
        with gme.Lock("another"):
            assert segment.queue() == (1, 0)


def test_a_generator_may_be_finished_by_another_thread(segment, lock, threads):
    def steps():
        with lock:
            yield

    generator = steps()
    next(generator)
    assert segment.queue() == (1, 0)
    threads.submit(list, generator).result(DEADLINE)
    with lock.exclusive(0):
        pass


def test_a_program_ends_while_its_threads_wait(segment):
    segment.holder()
    program = segment.python(
        "import asyncio, threading\nasync def wait():\n async with lock: pass\n"
        "threading.Thread(target=lock.__enter__, daemon=True).start()\n"
        "threading.Thread(target=asyncio.run, args=(wait(),), daemon=True).start()\nsys.stdin.read()"
    )
    segment.wait_for(1, 2)
    program.stdin.close()
    assert program.wait(DEADLINE) == 0
