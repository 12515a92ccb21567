"""Segments that are missing, full, replaced or deleted."""

import asyncio
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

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


@pytest.mark.parametrize("enter", ["in_thread", "in_task"])
def test_the_first_request_creates_the_users_own_segment(enter):
    script = 'mount -t tmpfs tmpfs /dev/shm && exec "$@"'
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh"]
    if subprocess.run([*private, "true"], check=False).returncode != 0:
        pytest.skip("this user may not mount a private /dev/shm")
    code = (
        f"import gme, os, runpy, sys; sys.path.append(os.path.dirname({__file__!r}))\n"
        f"runpy.run_path({__file__!r})[{enter!r}](gme.Lock('l', segment='user-0'))\n"
        "print(*os.listdir('/dev/shm'))"
    )
    command = [*private, sys.executable, "-W", "error", "-c", code]
    assert subprocess.check_output(command, text=True, timeout=DEADLINE) == "gme.user-0\n"


def test_every_spelling_of_a_path_is_one_segment(tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(tmp_path)
    monkeypatch.chdir(tmp_path)
    locks = [gme.Lock("l", segment=it) for it in [Path("locks"), "./locks", tmp_path / "link/locks"]]
    monkeypatch.chdir("/")
    assert {lock.segment for lock in locks} == {str(tmp_path / "locks")}
    with locks[0], pytest.raises(gme.DeadlockError), locks[2]:
        pass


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
