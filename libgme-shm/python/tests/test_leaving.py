"""Leaving a block ends that block's hold and no other, and no hold ends unannounced."""

import asyncio
import contextlib
import gc
import threading

import pytest
from support import DEADLINE, in_a_loop

import gme


def is_held(hold):
    return "released" not in repr(hold)


def in_generator(manager):
    def steps():
        with manager as held:
            yield held

    generator = steps()
    return next(generator), generator.close


def in_contextmanager(manager):
    @contextlib.contextmanager
    def block():
        with manager as held:
            yield held

    return in_exit_stack(block())


def in_exit_stack(manager):
    stack = contextlib.ExitStack()
    return stack.enter_context(manager), stack.close


class Wrapper:
    def __init__(self, manager):
        self.manager = manager

    def __enter__(self):
        return self.manager.__enter__()

    def __exit__(self, *exception):
        return self.manager.__exit__(*exception)


def in_wrapper(manager):
    wrapper = Wrapper(manager)
    return wrapper.__enter__(), lambda: wrapper.__exit__(None, None, None)


def in_wrapped_generator(manager):
    return in_generator(Wrapper(manager))


WAYS = [in_generator, in_contextmanager, in_exit_stack, in_wrapper, in_wrapped_generator]


@pytest.mark.parametrize("elsewhere", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_interleaved_blocks_of_one_request_each_end_their_own_hold(lock, threads, way, elsewhere):
    request = lock.shared()
    blocks = [opener(request) for opener in [way, *WAYS, way]]
    for index in [1, 0, 6, 3, 5, 2, 4]:
        _, leave = blocks[index]
        blocks[index] = blocks[index][0], None
        threads.submit(leave).result(DEADLINE) if elsewhere else leave()
        assert [is_held(held) for held, _ in blocks] == [leave is not None for _, leave in blocks]


@pytest.mark.parametrize("first_to_leave", [0, 1])
@pytest.mark.parametrize("way", WAYS)
def test_a_block_that_released_early_leaves_the_next_holder_alone(segment, lock, way, first_to_leave):
    early, leave_early = way(lock)
    early.release()
    _, leave_late = way(lock)
    leaves = [leave_early, leave_late]
    leaves.pop(first_to_leave)()
    assert segment.queue() == (1 - first_to_leave, 0)
    leaves.pop()()
    assert segment.queue() == (0, 0)


def test_an_exit_that_could_be_anybodys_errs_towards_holding(segment, lock):
    lock.__enter__().release()
    lock.__enter__()
    lock.__exit__(None, None, None)
    assert segment.queue() == (1, 0)
    lock.__exit__(None, None, None)
    assert segment.queue() == (0, 0)


def test_a_statement_keeps_its_hold_when_a_stack_that_was_moved_ends(lock):
    request = lock.shared()
    with contextlib.ExitStack() as stack:
        moved = stack.enter_context(request)
        stack = stack.pop_all()
    with request as own:
        stack.close()
        assert (is_held(moved), is_held(own)) == (False, True)


def test_generators_that_share_a_wrapper_end_their_own_holds(lock):
    wrapper = Wrapper(lock.shared())
    (first, leave_first), (second, leave_second) = in_generator(wrapper), in_generator(wrapper)
    leave_first()
    assert (is_held(first), is_held(second)) == (False, True)
    leave_second()


@in_a_loop
async def test_async_blocks_may_be_ended_by_other_tasks(lock):
    request = lock.shared()

    async def steps():
        async with request as held:
            yield held

    generators, stacks = [steps() for _ in range(3)], [contextlib.AsyncExitStack() for _ in range(3)]
    holds = [await anext(it) for it in generators] + [await it.enter_async_context(request) for it in stacks]
    left = set()
    for index in [1, 4, 0, 3, 5, 2]:
        await asyncio.create_task([*generators, *stacks][index].aclose())
        left.add(index)
        assert [is_held(held) for held in holds] == [it not in left for it in range(6)]


def test_a_generator_that_is_dropped_releases_at_once(segment, lock):
    def forgetful():
        block = in_contextmanager(lock)
        assert segment.queue() == (1, 0), block

    def steps():
        with lock:
            yield

    generator = steps()
    next(generator)
    del generator
    assert not lock.locked()
    forgetful()
    gc.collect()
    assert not lock.locked()


@pytest.mark.parametrize(
    "take", ["lock.exclusive().__enter__()", "lock.shared().acquire()", "gme.Lock('l').__enter__()"]
)
def test_a_hold_that_is_lost_stays_held_and_warns(segment, take):
    program = segment.python(
        f"import warnings\nwith warnings.catch_warnings(record=True) as told:\n {take}\n"
        "print(told[0].category.__name__, told[0].message, flush=True)\ninput()"
    )
    assert program.stdout.readline().startswith('RuntimeWarning a hold on lock "l" was dropped')
    assert segment.queue() == (1, 0)


def test_a_block_that_can_never_be_left_releases_and_warns(lock):
    async def steps():
        async with lock.exclusive():
            yield

    async def start():
        await anext(generator)

    generator, loop = steps(), asyncio.new_event_loop()
    loop.run_until_complete(start())
    loop.close()
    with pytest.warns(RuntimeWarning, match="destroyed unfinished"):
        generator = None
    assert not lock.locked()


def test_a_hold_that_is_kept_to_the_end_of_the_program_ends_quietly(segment, lock):
    segment.run("held = lock.exclusive().acquire()")
    with lock.exclusive(0) as held:
        assert not held.holder_died


def test_threads_that_share_a_condition_over_the_lock_each_leave_their_own_hold(segment, lock, threads):
    condition, turns = threading.Condition(lock), []

    def take_turn(number):
        with condition:
            assert condition.wait_for(lambda: len(turns) == number, DEADLINE)
            turns.append(number)
            condition.notify_all()

    for job in [threads.submit(take_turn, number) for number in reversed(range(8))]:
        job.result(DEADLINE)
    assert (turns, segment.queue()) == (list(range(8)), (0, 0))
    with pytest.raises(RuntimeError):
        gme.Lock("l").release()
