import asyncio
import itertools
import pickle
import sys
from pathlib import Path

import pytest
from support import DEADLINE, in_a_loop, passage, started

import gme


@pytest.fixture
def pool(segment):
    return gme.Pool("gpu", range(3))


def test_a_request_gets_the_callers_own_objects_for_the_members_that_are_free(segment):
    items = [Path("a"), 7, "c"]
    holder = segment.holder("gme.Lock('gpu7')")
    pool = pickle.loads(pickle.dumps(gme.Pool("gpu", items)))
    with pool.exclusive(count=2, timeout=DEADLINE) as held:
        assert held.items == [member.item for member in held.members] == [items[0], items[2]]
        assert held.items[0] is pool.items[0]
        assert segment.queue("gpua") == segment.queue("gpuc") == (1, 0)
    with pytest.raises(TimeoutError, match="pool"), pool.exclusive(count=3, timeout=0.05):
        pass
    assert not gme.Lock("gpua").locked()
    holder.kill()
    with pool.exclusive(count=3, timeout=DEADLINE) as held:
        assert [member.holder_died for member in held.members] == [False, True, False]
        held.mark_consistent()
        assert not held.holder_died


def test_any_names_are_taken_at_once_in_any_order(threads):
    def transfer(accounts):
        for _ in range(30):
            with gme.Pool("", accounts).exclusive(count=2, timeout=DEADLINE) as held:
                assert held.items == list(accounts)

    for job in [threads.submit(transfer, it) for it in itertools.permutations(["x", "y", "z"], 2)]:
        job.result(DEADLINE)


def test_a_session_is_set_up_once_and_returns_to_its_member(pool):
    loads = []
    for model in "abcbacab":
        with pool.session(model, limit=2, setup=True) as held:
            if held.setup_due:
                loads.append((model, *held.items, held.previous_session))
                held.finish_setup()
    assert [(model, before) for model, _, before in loads] == [("a", None), ("b", None), ("c", None)]
    assert {item for _, item, _ in loads} == {0, 1, 2}


def test_each_marked_member_is_recovered_by_its_item(pool):
    held = pool.exclusive(count=3).acquire()
    held.members[1].release()
    held.abandon()
    recovered = []
    with pool.shared(count=3, recover=recovered.append) as held:
        assert (sorted(recovered), held.holder_died) == ([0, 2], False)


def test_a_pools_members_nest_and_deadlock_as_any_lock_does(segment, pool):
    with pool.session("s", limit=1) as outer:
        with pool.session("s", limit=1) as inner, gme.Lock(f"gpu{outer.items[0]}").session("s", limit=1):
            assert inner.items == outer.items
        with pool.exclusive(count=2) as others:
            assert sorted(outer.items + others.items) == [0, 1, 2]
        with pytest.raises(gme.DeadlockError), pool.exclusive(count=3):
            pass
        with pytest.raises(gme.DeadlockError), gme.Lock(f"gpu{outer.items[0]}"):
            pass


def test_a_forked_child_waits_for_its_parents_members(segment):
    code = """
import os
pool = gme.Pool("gpu", "0-1")
with pool.exclusive(count=2):
    if os.fork():
        os.wait()
    else:
        for request in pool.exclusive(timeout=0.01), gme.Lock("gpu1").exclusive(0.01):
            try:
                request.acquire()
            except TimeoutError:
                print("waited")
"""
    assert segment.run(code) == "waited\nwaited\n"


@in_a_loop
async def test_tasks_share_out_the_members_and_a_cancelled_one_keeps_nothing(pool):
    busy = set()

    async def job(count):
        async with pool.exclusive(count=count) as held:
            assert busy.isdisjoint(held.items) and len(held.items) == count
            busy.update(held.items)
            await asyncio.sleep(0)
            busy.difference_update(held.items)

    async with gme.Lock("gpu0"):
        (await started(passage(pool.exclusive(count=3)))).cancel()
        await job(2)
    await asyncio.gather(*(job(1 + number % 3) for number in range(30)))


def test_greenlets_share_out_the_members(segment):
    code = """
import gevent
def job():
    with gme.Pool("gpu", range(2)).exclusive() as held:
        gevent.sleep(0.001)
        return held.items[0]
print({it.value for it in gevent.joinall([gevent.spawn(job) for _ in range(6)], raise_error=True)})
"""
    assert segment.run(code) == "{0, 1}\n"


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: gme.Pool("gpu", []), ValueError, "empty"),
        (lambda: gme.Pool("gpu", [1, "1"]), ValueError, "twice|repeat"),
        (lambda: gme.Pool("gpu", "3-0"), ValueError, "backwards"),
        (lambda: gme.Pool("gpu", itertools.count()), ValueError, "512"),
        (lambda: gme.Pool("gpu", range(2)).exclusive(count=3), ValueError, "count of 3"),
        (lambda: gme.Pool("gpu", range(2)).shared(count=-1), ValueError, "at least 1"),
        (lambda: gme.Pool("gpu", [object()]), TypeError, "__str__"),
        (lambda: gme.Pool("gpu", b"01"), TypeError, "bytes"),
    ],
)
def test_a_bad_pool_is_refused_at_once(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


@pytest.mark.parametrize(
    ("options", "asks", "outcome"),
    [
        ([], "Pool('gpu', [0]).exclusive()", "told"),
        ([], "Pool('gpu', [0, 1]).exclusive(count=2)", "told"),
        ([], "Pool('gpu', [0, 1]).exclusive()", "[1]"),
        (["--shared"], "Pool('gpu', [0]).shared(limit=1)", "told"),
        (["--shared"], "Pool('gpu', [0]).shared()", "[0]"),
    ],
)
def test_the_command_of_a_run_does_not_wait_for_the_runs_member(segment, options, asks, outcome):
    code = f"""
import gme, signal
signal.alarm(20)
print(flush=True)
input()
try:
    with gme.{asks} as held:
        print(held.items)
except gme.DeadlockError:
    print("told")
"""
    command = segment.start("gmectl", "run", *options, "gpu0", sys.executable, "-c", code)
    command.stdout.readline()
    segment.start("gmectl", "run", "gpu0", "true")
    segment.wait_for(1, 1, "gpu0")
    assert command.communicate("\n")[0] == outcome + "\n"
