import math
import runpy
import signal
import sys
import time
from pathlib import Path

import pytest
from support import DEADLINE

import gme


def test_the_example_cleans_up_after_a_killed_holder(segment, capsys):
    segment.holder("gme.Lock('gpu0')").kill()
    for _ in range(2):
        runpy.run_path(str(Path(__file__).parents[2] / "examples/session.py"))
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        "cleaning",
        "holding",
        "holding",
    ]


def test_a_session_is_shared_and_others_time_out(segment, lock):
    segment.holder("lock.session('shared')")
    with lock.shared(timeout=0):
        assert segment.queue() == (2, 0)
    for request, timeout in [(lock.exclusive(0), 0), (lock.session("other", timeout=0.25), 0.25)]:
        start = time.monotonic()
        with pytest.raises(TimeoutError, match='"l"'), request:
            pass
        assert time.monotonic() - start >= timeout
    assert segment.queue() == (1, 0)


@pytest.mark.parametrize("timeout", [None, -1, math.inf, 1e18])
def test_an_endless_wait_lets_other_threads_run(segment, lock, threads, timeout):
    holder = segment.holder()
    helper = threads.submit(lambda: (segment.wait_for(1, 1), holder.stdin.close()))
    with lock.exclusive(timeout) as held:
        assert not held.holder_died
    helper.result(DEADLINE)


def test_an_exception_is_an_ordinary_release_and_abandon_is_not(segment, lock):
    with pytest.raises(KeyError), lock:
        raise KeyError
    with lock as held:
        assert not held.holder_died
        held.abandon()
        assert segment.queue() == (0, 0)
        with pytest.raises(RuntimeError, match="released"):
            held.mark_consistent()
    with lock as held:
        assert held.holder_died
        held.mark_consistent()
    assert not held.holder_died


def test_ctrl_c_interrupts_and_withdraws(segment):
    segment.holder()
    waiter = segment.python(
        "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n with lock: pass\nexcept KeyboardInterrupt:\n print('interrupted', flush=True)\n input()"
    )
    segment.wait_for(1, 1)
    waiter.send_signal(signal.SIGINT)
    assert waiter.stdout.readline() == "interrupted\n"
    assert segment.queue() == (1, 0)


def test_a_handled_signal_keeps_the_place(segment):
    segment.holder()
    code = (
        "import os, signal\nsignal.signal(signal.SIGUSR1, lambda *_: os.write(1, b'x\\n'))\nwith lock: pass"
    )
    first = segment.python(code)
    segment.wait_for(1, 1)
    second = segment.python(code)
    segment.wait_for(1, 2)
    first.send_signal(signal.SIGUSR1)
    assert first.stdout.readline() == "x\n"
    assert [waiter["pid"] for waiter in segment.status()["locks"][0]["waiters"]] == [first.pid, second.pid]


def test_a_limit_counts_the_holders(segment, lock):
    segment.holder("lock.session('s')")
    with pytest.raises(TimeoutError), lock.session("s", 0, limit=1):
        pass
    with lock.session("s", 0, limit=2):
        assert segment.queue() == (2, 0)


def test_the_setup_runs_once_for_each_switch(lock):
    seen = []
    for name in "aab":
        with lock.session(name, setup=True) as held:
            seen.append((held.setup_due, held.previous_session))
            held.finish_setup()
    assert seen == [(True, None), (False, None), (True, "a")]


def test_a_downgrade_lets_in_the_front_and_only_a_sole_holder_upgrades(segment, lock):
    with lock as held:
        reader = segment.python("with lock.shared(): sys.stdin.read()")
        segment.wait_for(1, 1)
        segment.python("with lock: pass")
        segment.wait_for(1, 2)
        held.downgrade()
        segment.wait_for(2, 1)
        with lock.shared():
            assert not held.try_upgrade()
        reader.communicate(timeout=DEADLINE)
        assert held.try_upgrade()
        with pytest.raises(gme.DeadlockError, match="exclusively"), lock.shared():
            pass


def test_batching_lets_a_member_pass_a_waiter(segment, lock):
    segment.holder("lock.session('s')")
    segment.python("with lock: pass")
    segment.wait_for(1, 1)
    lock.set_batch(3600)
    with lock.session("s", 0):
        pass
    lock.set_batch(None)
    with pytest.raises(TimeoutError), lock.session("s", 0):
        pass


def test_a_lock_keeps_its_automatic_patience_with_no_handle_open(segment, lock):
    for enabled in True, False:
        lock.set_lock_auto_patience(enabled)
        assert segment.status()["capacity"]["locks"]["used"] == enabled


def test_a_patient_request_is_passed_by_a_strict_one(segment):
    holder = segment.holder()
    segment.python("with gme.Lock('l', patience=3600): pass")
    segment.wait_for(1, 1)
    strict = segment.python("with lock: input()")
    segment.wait_for(1, 2)
    holder.stdin.close()
    holder.wait(DEADLINE)
    assert [holder["pid"] for holder in segment.status()["locks"][0]["holders"]] == [strict.pid]


def test_a_path_names_the_lock_of_its_text(segment, tmp_path):
    with gme.Lock(tmp_path / "data.lock") as held:
        assert segment.queue(f"{tmp_path}/data.lock") == (1, 0)
        assert str(tmp_path) in repr(held)
    with pytest.raises(TypeError, match=r"str or an os\.PathLike, not bytes"):
        gme.Lock(b"l")


def test_a_limit_without_a_session_warns_and_names_the_cure(lock):
    with pytest.warns(RuntimeWarning, match=r"shared\(limit=4\)"):
        request = lock.exclusive(0, limit=4)
    with request, pytest.raises(TimeoutError), request:
        pass


def test_the_command_of_a_run_does_not_wait_for_that_run(segment):
    code = "import gme\ntry:\n with gme.Lock('l'): pass\nexcept gme.DeadlockError as error:\n print(error)"
    run = segment.start("gmectl", "run", "l", sys.executable, "-c", code)
    assert "gmectl run" in run.communicate(timeout=DEADLINE)[0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gme.Lock(""), "empty"),
        (lambda: gme.Lock("é" * 128), "longer than 255"),
        (lambda: gme.Lock("a\0b"), "control character"),
        (lambda: gme.Lock("\udc80"), "surrogate"),
        (lambda: gme.Lock("l", segment=""), "empty"),
        (lambda: gme.Lock("l", patience=-1), "patience"),
        (lambda: gme.Lock("l", patience="fast"), "'auto'"),
        (lambda: gme.Lock("l").session(""), "session name"),
        (lambda: gme.Lock("l").shared(limit=0), "limit"),
        (lambda: gme.Lock("l").exclusive(-0.5), "timeout"),
        (lambda: gme.Lock("l").exclusive(math.nan), "timeout"),
    ],
)
def test_a_bad_argument_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
