"""Times an uncontended passage through gme and through filelock, in turns within one run."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import filelock

import gme

ROUNDS = 15
PASSAGES = 5000


def microseconds(request: Callable[[], AbstractContextManager[object]]) -> float:
    start = time.perf_counter()
    for _ in range(PASSAGES):
        with request():
            pass
    return (time.perf_counter() - start) / PASSAGES * 1e6


@contextmanager
def wrapped(lock: gme.Lock) -> Iterator[None]:
    with lock:
        yield


def main() -> None:
    # On tmpfs, so that filelock pays for no disk.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        peer, lock = filelock.FileLock(f"{directory}/lock"), gme.Lock(f"benchmark-{os.getpid()}")
        subjects: dict[str, Callable[[], AbstractContextManager[object]]] = {
            f"filelock {filelock.__version__}": lambda: peer,
            "gme with lock": lambda: lock,
            "gme exclusive()": lambda: lock.exclusive(),
            "gme session(name, timeout=5)": lambda: lock.session("llama", timeout=5),
            "gme in a contextmanager": lambda: wrapped(lock),
            "gme, a new Lock each time": lambda: gme.Lock(f"{lock.name}-new"),
        }
        rounds = [[microseconds(request) for request in subjects.values()] for _ in range(ROUNDS)]
    print(f"{'':30}{'median us':>10}{'least':>8}{'most':>8}{'ratio':>8}")
    for column, name in enumerate(subjects):
        times = [row[column] for row in rounds]
        ratio = statistics.median(row[column] / row[0] for row in rounds)
        print(f"{name:30}{statistics.median(times):10.2f}{min(times):8.2f}{max(times):8.2f}{ratio:8.3f}")


if __name__ == "__main__":
    main()
