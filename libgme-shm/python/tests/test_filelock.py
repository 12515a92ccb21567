import asyncio
import json
import os
import subprocess

import filelock
import pytest
from support import DEADLINE, until

from gme.filelock import AsyncFileLock, FileLock, Timeout


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.lock"


def queue(segment):
    locks = segment.status()["locks"]
    return sum(len(lock["holders"]) for lock in locks), sum(len(lock["waiters"]) for lock in locks)


def is_free(path):
    try:
        with filelock.FileLock(path, blocking=False):
            return True
    except Timeout:
        return False


def test_it_is_filelocks_class_and_lock(path, segment):
    from gme.filelock import SoftFileLock

    lock = FileLock(path)
    assert isinstance(lock, filelock.FileLock)
    assert (Timeout, SoftFileLock) == (filelock.Timeout, filelock.SoftFileLock)
    with lock:
        with lock:
            assert lock.lock_counter == 2
        assert not is_free(path) and queue(segment) == (1, 0)
    assert is_free(path) and queue(segment) == (0, 0)


@pytest.mark.parametrize("holder", [FileLock, filelock.FileLock])
@pytest.mark.parametrize("terms", [{"timeout": 0.05}, {"timeout": 0}, {"blocking": False}])
def test_giving_up_leaves_the_queue(path, segment, holder, terms):
    with holder(path), pytest.raises(Timeout):
        FileLock(path).acquire(**terms)
    assert queue(segment) == (0, 0)


@pytest.mark.parametrize("holder", [FileLock, filelock.FileLock])
def test_every_spelling_and_gmectl_flock_share_one_queue(path, tmp_path, segment, holder):
    log, waiters = tmp_path / "log", []
    with holder(path):
        os.link(path, tmp_path / "hard")
        for place, name in enumerate([path, tmp_path / "hard", None, f"{tmp_path}/./f.lock", path]):
            code = (
                f"with gme.filelock.FileLock('{name}'), open('{log}', 'a') as log: print({place}, file=log)"
            )
            shell = "gmectl", "flock", path, "-c", f"echo {place} >>{log}"
            waiters.append(segment.python(f"import gme.filelock\n{code}") if name else segment.start(*shell))
            until(lambda: queue(segment)[1] == len(waiters))
    assert [waiter.wait(DEADLINE) for waiter in waiters] == [0] * 5
    assert log.read_text().split() == list("01234")


def test_a_release_or_a_death_wakes_the_next_whatever_the_poll_interval(path, segment, threads):
    holder = segment.python(f"import gme.filelock\nwith gme.filelock.FileLock('{path}'): sys.stdin.read()")
    until(lambda: queue(segment) == (1, 0))
    lock = FileLock(path, thread_local=False)
    waiter = threads.submit(lock.acquire, poll_interval=10 * DEADLINE)
    until(lambda: queue(segment) == (1, 1))
    holder.kill()
    waiter.result(DEADLINE)
    lock.release()


def test_a_file_that_is_deleted_under_its_holder_is_free(path, segment, threads):
    with FileLock(path):
        lock = FileLock(path, thread_local=False)
        waiter = threads.submit(lock.acquire)
        until(lambda: queue(segment) == (1, 1))
        path.unlink()
        waiter.result(DEADLINE)
        lock.release()


def test_filelocks_errors_do_not_wait_for_their_turn(path, tmp_path):
    (tmp_path / "soft").symlink_to(path)
    with FileLock(path):
        with pytest.raises(RuntimeError, match="Deadlock"):
            FileLock(path).acquire()
        with pytest.raises(OSError, match="symbolic link"):
            FileLock(tmp_path / "soft").acquire(timeout=10 * DEADLINE)
        with pytest.raises(Timeout):
            FileLock(path).acquire(timeout=10 * DEADLINE, cancel_check=lambda: True)


def test_it_locks_where_gme_cannot_be_used(path, monkeypatch):
    monkeypatch.setenv("GME_SEGMENT", f"missing-{os.getpid()}")
    with FileLock(path), pytest.raises(Timeout):
        FileLock(path).acquire(timeout=0.05)
    assert is_free(path)


def test_many_held_files_do_not_fill_the_segment(tmp_path, monkeypatch):
    monkeypatch.setenv("GME_SEGMENT", str(tmp_path / "segment"))
    locks = [FileLock(tmp_path / str(number)) for number in range(200)]
    for lock in locks:
        lock.acquire()
    shown = json.loads(subprocess.check_output(["gmectl", "status", "--json"]))
    assert sum(len(lock["holders"]) for lock in shown["locks"]) == 64
    assert not is_free(tmp_path / "199")
    for lock in locks:
        lock.release()


def test_tasks_are_served_in_order_and_a_cancelled_one_leaves(path, segment):
    served = []

    async def visit(number):
        async with AsyncFileLock(path):
            served.append(number)

    async def main():
        async with AsyncFileLock(path):
            tasks = []
            # More than the loop's executor has threads.
            for number in range(40):
                tasks.append(asyncio.create_task(visit(number)))
                await asyncio.sleep(0)
            assert queue(segment) == (1, 40)
            tasks.pop(3).cancel()
        await asyncio.wait_for(asyncio.gather(*tasks), DEADLINE)

    asyncio.run(main())
    assert served == [number for number in range(40) if number != 3]
    assert queue(segment) == (0, 0)


def test_a_waiting_greenlet_lets_the_others_run(path, segment):
    program = f"""
from gevent import monkey; monkey.patch_all()
import gevent, gme.filelock
def visit(number):
    with gme.filelock.FileLock('{path}'):
        gevent.sleep(0.01)
        print(number, end='')
gevent.joinall([gevent.spawn(visit, number) for number in range(4)], raise_error=True)
"""
    assert segment.python(program).communicate(timeout=DEADLINE)[0] == "0123"
