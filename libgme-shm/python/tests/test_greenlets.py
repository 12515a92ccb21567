"""gevent changes the whole interpreter, so each of these is a program of its own."""

import pytest

PATCHED = "from gevent import monkey; monkey.patch_all()\nimport gevent\n"
UNPATCHED = "import gevent\n"


@pytest.mark.parametrize("start", [PATCHED, UNPATCHED])
def test_greenlets_enter_in_order_under_a_limit_and_nest(segment, start):
    code = """
import contextlib, os
inside, sizes, order = set(), set(), []

@contextlib.contextmanager
def slot():
    with lock.session("s", limit=2):
        yield

def handler(number):
    with slot() if number % 2 else lock.session("s", limit=2):
        inside.add(number)
        sizes.add(len(inside))
        order.append(number)
        gevent.sleep(0.001)
        with lock.session("s", limit=1):
            gevent.sleep(0)
        inside.remove(number)

with lock:
    handlers = [gevent.spawn(handler, number) for number in range(100)]
    gevent.idle()
    assert not order and len(os.listdir("/proc/self/fd")) < 20
gevent.joinall(handlers, raise_error=True)
print(max(sizes), max(abs(place - number) for place, number in enumerate(order)) <= 1)
"""
    assert segment.run(start + code) == "2 True\n"


@pytest.mark.parametrize("wait", ["lock.__enter__()", "lock.acquire()", "lock.exclusive(60).acquire()"])
def test_a_waiting_greenlet_lets_others_run_and_can_be_killed(segment, wait):
    segment.holder()
    code = f"""
import json, subprocess
status = lambda: json.loads(subprocess.check_output(["gmectl", "status", "--json"]))
waiters = lambda: len(status()["locks"][0]["waiters"])
waiter = gevent.spawn(lambda: {wait})
gevent.idle()
print(waiters())
waiter.kill()
print(waiters(), lock.acquire(timeout=0.01))
"""
    assert segment.run(PATCHED + code) == "1\n0 False\n"


def test_greenlets_with_no_hub_are_refused_and_do_not_pass_the_limit(segment):
    code = """
import greenlet
main = greenlet.getcurrent()

def member():
    with lock.session("s", limit=2):
        main.switch()

members = [greenlet.greenlet(member) for _ in range(3)]
try:
    for number, it in enumerate(members):
        it.switch()
except gme.DeadlockError as error:
    print(number, "gevent" in str(error))
"""
    assert segment.run(code) == "2 True\n"
