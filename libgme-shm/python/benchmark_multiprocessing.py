"""Times a passage through the context's lock and through the standard one, in turns within one run."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from typing import Any

import gme.multiprocessing

ROUNDS = 9
PASSAGES = 400_000
STANDARD = multiprocessing.get_context("fork")


def block(lock: Any, passages: int) -> None:
    for _ in range(passages):
        with lock:
            pass


def calls(lock: Any, passages: int) -> None:
    for _ in range(passages):
        lock.acquire()
        lock.release()


def increment(value: Any, passages: int) -> None:
    for _ in range(passages):
        with value.get_lock():
            value.value += 1


def nanoseconds(work: Callable[[Any, int], None], shared: object, processes: int) -> float:
    """From the first start to the last end, for each passage."""
    start, spans = STANDARD.Barrier(processes), STANDARD.SimpleQueue()

    def run() -> None:
        work(shared, 100)
        start.wait()
        began = time.monotonic()
        work(shared, PASSAGES // processes)
        spans.put((began, time.monotonic()))

    crew = [STANDARD.Process(target=run) for _ in range(processes)]
    for member in crew:
        member.start()
    for member in crew:
        member.join()
        if member.exitcode != 0:
            raise SystemExit(f"a worker ended with {member.exitcode}")
    starts, ends = zip(*(spans.get() for _ in crew), strict=True)
    return float(max(ends) - min(starts)) / PASSAGES * 1e9


def main() -> None:
    contexts = STANDARD, gme.multiprocessing.get_context("fork")
    cases: list[tuple[str, Callable[[Any, int], None], Callable[[Any], object]]] = [
        ("with lock", block, lambda context: context.Lock()),
        ("acquire, release", calls, lambda context: context.Lock()),
        ("value += 1", increment, lambda context: context.Value("q")),
    ]
    print(f"{'':18}{'processes':>10}{'standard ns':>13}{'gme ns':>9}{'ratio':>8}{'least':>8}{'most':>8}")
    for name, work, make in cases:
        for processes in 1, 8:
            rounds = [[nanoseconds(work, make(it), processes) for it in contexts] for _ in range(ROUNDS)]
            theirs, ours = map(statistics.median, zip(*rounds, strict=True))
            ratios = [row[1] / row[0] for row in rounds]
            spread = f"{statistics.median(ratios):8.2f}{min(ratios):8.2f}{max(ratios):8.2f}"
            print(f"{name:18}{processes:10}{theirs:13.0f}{ours:9.0f}{spread}")


if __name__ == "__main__":
    main()
