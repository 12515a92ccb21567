"""A request inside a hold's block joins it or fails. Any other takes its turn, on whatever thread."""

import asyncio
import contextlib
import contextvars
import functools
import queue
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import pytest
from support import DEADLINE, in_a_loop, passage, started

import gme


def steps(request):
    with request:
        yield


block = contextlib.contextmanager(steps)


@contextlib.contextmanager
def stacked(request):
    with contextlib.ExitStack() as stack:
        stack.enter_context(request)
        yield


@contextlib.contextmanager
def delegated(request):
    yield from steps(request)


@contextlib.asynccontextmanager
async def async_block(request):
    async with request:
        yield


def nested(lock):
    """Shows that the caller is inside a hold of session "s", and that nothing else holds the lock."""
    with lock.session("s", DEADLINE, limit=1):
        pass
    with pytest.raises(gme.DeadlockError), lock.exclusive(DEADLINE):
        pass


@pytest.mark.parametrize("wrap", [lambda it: it, block, stacked, delegated, lambda it: it.acquire()])
def test_a_request_inside_any_kind_of_block_nests(lock, threads, wrap):
    def work():
        with wrap(lock.session("s", limit=1)):
            nested(lock)
            contextvars.Context().run(nested, lock)
            with wrap(lock.session("s", limit=1)):
                nested(lock)
            for _ in steps(lock.session("s", limit=1)):
                nested(lock)

    work()
    threads.submit(work).result(DEADLINE)


def test_a_request_after_a_helper_has_entered_nests(lock, threads):
    def helper(stack):
        stack.enter_context(block(lock.session("s", limit=1)))

    def work():
        with contextlib.ExitStack() as stack:
            for _ in range(3):
                helper(stack)
            nested(lock)
            contextvars.copy_context().run(nested, lock)

    work()
    threads.submit(work).result(DEADLINE)


def test_a_generator_nests_in_its_own_hold_wherever_it_is_resumed(lock, threads):
    def dependency():
        with block(lock.session("s", limit=1)):
            yield
            nested(lock)

    generator = dependency()
    next(generator)
    threads.submit(contextvars.Context().run, list, generator).result(DEADLINE)


@contextlib.contextmanager
def executor():
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


@contextlib.contextmanager
def thread_pool():
    def submit(function, *arguments):
        future = Future()
        pool.apply_async(function, arguments, callback=future.set_result, error_callback=future.set_exception)
        return future

    with ThreadPool(1) as pool:
        yield submit


@contextlib.contextmanager
def plain_thread():
    jobs = queue.SimpleQueue()

    def serve():
        for future, function in iter(jobs.get, None):
            try:
                future.set_result(function())
            except (RuntimeError, TimeoutError) as error:
                future.set_exception(error)

    def submit(*call):
        jobs.put((future := Future(), functools.partial(*call)))
        return future

    threading.Thread(target=serve, daemon=True).start()
    yield submit
    jobs.put(None)


@contextlib.contextmanager
def thread_with_contexts():
    with plain_thread() as submit:
        yield lambda *call: submit(contextvars.copy_context().run, *call)


def as_generator(request):
    generator = steps(request)
    return functools.partial(next, generator), generator.close


def as_manager(request):
    return request.__enter__, functools.partial(request.__exit__, None, None, None)


def as_contextmanager(request):
    return as_manager(block(request))


def as_stack(request):
    stack = contextlib.ExitStack()
    return functools.partial(stack.enter_context, request), stack.close


FORMS = [as_generator, as_manager, as_contextmanager, as_stack]
WORKERS = [executor, thread_pool, plain_thread, thread_with_contexts]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("worker", WORKERS)
def test_jobs_on_one_thread_wait_for_room_under_a_limit(segment, lock, worker, form):
    jobs = [form(lock.session("s", DEADLINE, limit=2)) for _ in range(3)]
    with worker() as submit:
        entries = [submit(enter) for enter, _ in jobs]
        segment.wait_for(2, 1)
        jobs[0][1]()
        for entry in entries:
            entry.result(DEADLINE)
    assert segment.queue() == (2, 0)
    for _, leave in jobs[1:]:
        leave()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("worker", [executor, thread_pool, thread_with_contexts])
def test_a_job_waits_without_a_timeout_behind_an_earlier_job_and_a_writer(segment, lock, worker, form):
    (enter, leave), (enter_later, leave_later) = form(lock.shared()), form(lock.shared())
    with worker() as submit:
        submit(enter).result(DEADLINE)
        segment.python("with lock: pass")
        segment.wait_for(1, 1)
        entry = submit(enter_later)
        segment.wait_for(1, 2)
        leave()
        entry.result(DEADLINE)
    leave_later()


@pytest.mark.parametrize("form", FORMS)
def test_blocks_side_by_side_in_one_thread_stop_at_the_limit(segment, lock, form):
    jobs = [form(lock.session("s", limit=2)) for _ in range(3)]
    with pytest.raises(gme.DeadlockError, match="suspended block"):
        for enter, _ in jobs:
            enter()
    assert segment.queue() == (2, 0)
    for _, leave in jobs[:2]:
        leave()


def test_a_hold_lends_its_place_to_one_generator_at_a_time(segment, lock):
    first, second = (steps(lock.session("s", limit=1)) for _ in range(2))
    with lock.session("s"):
        next(first)
        with pytest.raises(gme.DeadlockError):
            next(second)
        first.close()
        nested(lock)


def test_readers_side_by_side_are_not_parted_by_a_writer(segment, lock):
    first, second = steps(lock.shared()), steps(lock.shared())
    next(first)
    segment.python("with lock: pass")
    segment.wait_for(1, 1)
    next(second)
    assert segment.queue() == (2, 1)


async def most_inside(lock, wrap=lambda it: it):
    inside, most = set(), 0

    async def member(number):
        nonlocal most
        async with wrap(lock.session("s", limit=3)):
            inside.add(number)
            most = max(most, len(inside))
            for _ in range(5):
                await asyncio.sleep(0)
            inside.remove(number)

    await asyncio.gather(*map(member, range(6)))
    return most


@pytest.mark.parametrize("wrap", [lambda it: it, async_block])
@in_a_loop
async def test_tasks_made_inside_a_hold_are_not_inside_it(segment, lock, wrap):
    async with wrap(lock.session("s")):
        assert await most_inside(lock, wrap) == 2
        writer = await started(passage(wrap(lock.exclusive())))
        in_thread = asyncio.create_task(asyncio.to_thread(list, steps(lock.session("s"))))
        await asyncio.to_thread(segment.wait_for, 1, 2)
        async with wrap(lock.session("s", limit=1)):
            nested(lock)
    await asyncio.gather(writer, in_thread)


@pytest.mark.parametrize("wrap", [lambda it: it, block, stacked])
def test_a_loop_run_inside_a_hold_nests_within_the_limit(lock, wrap):
    with wrap(lock.session("s")):
        asyncio.run(passage(lock.session("s", limit=1)))
        assert asyncio.run(most_inside(lock)) <= 3
        with pytest.raises(gme.DeadlockError):
            asyncio.run(passage(lock))


@pytest.mark.parametrize("wrap", [lambda it: it, block])
@in_a_loop
async def test_a_plain_block_in_a_task_belongs_to_that_task(segment, lock, wrap):
    done = asyncio.Event()

    async def member():
        with wrap(lock.session("s", limit=2)):
            await done.wait()

    members = [await started(member()) for _ in range(3)]
    with pytest.raises(gme.DeadlockError, match="use async with"):
        await members.pop()
    writer = await started(passage(lock))
    assert segment.queue() == (2, 1)
    done.set()
    await asyncio.gather(writer, *members)


@in_a_loop
async def test_a_task_nests_while_it_is_being_cancelled(lock):
    async def inner():
        try:
            await asyncio.Future()
        finally:
            await passage(lock.session("s", limit=1))

    async def outer():
        async with lock.session("s"):
            await inner()

    task = await started(outer())
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@in_a_loop
async def test_async_generators_of_one_task_stop_at_the_limit(lock):
    async def rows():
        async with lock.session("s", limit=2):
            yield

    async with contextlib.AsyncExitStack() as stack:
        generators = [await stack.enter_async_context(contextlib.aclosing(rows())) for _ in range(3)]
        await anext(generators[0])
        await anext(generators[1])
        with pytest.raises(gme.DeadlockError):
            await anext(generators[2])
