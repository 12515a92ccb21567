"""What the module keeps while it holds nothing: seats and descriptors."""

import contextlib

import pytest

import gme

USE_MANY = """
import os
locks = {number: gme.Lock(f"{os.getpid()}-{number}") for number in range(40)}
for lock in locks.values():
    for _ in range(3):
        with lock:
            pass
"""


def handles(segment):
    return sum(lock["handles"] for lock in segment.status()["locks"])


def test_fifty_thousand_objects_work(segment):
    locks = {number: gme.Lock(f"customer-{number}") for number in range(50_000)}
    for lock in locks.values():
        with lock:
            pass
    assert handles(segment) == 0


def test_a_name_in_repeated_use_keeps_its_handle_though_many_have_been_closed(segment):
    code = """
for number in range(2000):
    with gme.Lock(str(number)):
        pass
for _ in range(2):
    with lock:
        pass
print("idle", flush=True)
input()
"""
    assert segment.python(code).stdout.readline() == "idle\n"
    assert handles(segment) == 1


@pytest.mark.parametrize(("size", "left"), [(4, 4), (128, 64)])
def test_many_idle_processes_leave_half_of_any_segment_and_all_of_a_small_one(segment, size, left):
    segment.resize(seats=size, locks=size)
    for _ in range(6):
        idler = segment.python(f"{USE_MANY}print('idle', flush=True)\ninput()")
        assert idler.stdout.readline() == "idle\n"
    with contextlib.ExitStack() as stack:
        for number in range(left):
            stack.enter_context(gme.Lock(f"new-{number}").exclusive(0))


def test_a_process_gives_up_its_own_idle_handles_before_it_fails(segment):
    code = "print(all(gme.Lock(f'new-{it}').acquire() for it in range(128)))"
    assert segment.run(USE_MANY + code) == "True\n"


def test_no_descriptor_takes_the_place_of_a_closed_standard_stream(segment):
    segment.holder()
    code = """
import asyncio, os
async def main():
    out = os.dup(1)
    os.closerange(0, 3)
    waiter = asyncio.create_task(lock.exclusive().acquire_async())
    await asyncio.sleep(0)
    os.write(out, b"%r" % [os.path.exists(f"/proc/self/fd/{it}") for it in range(3)])
    os._exit(waiter.done())
asyncio.run(main())
"""
    assert segment.run(code) == "[False, False, False]"
