"""Eight processes take turns on one file, through filelock and through gme.filelock, in turns within one run.

A hand-over is the time from one process's release to another's entry. filelock has few, since whoever
releases the file usually takes it again while the others sleep; that shows in the worst wait.
"""

import itertools
import multiprocessing
import statistics
import tempfile
import time
from typing import NamedTuple

import filelock

import gme.filelock

PROCESSES = 8
ROUNDS = 3
SECONDS, INSIDE, OUTSIDE = 3.0, 0.002, 0.001
SUBJECTS = {f"filelock {filelock.__version__}": filelock.FileLock, "gme.filelock": gme.filelock.FileLock}
COLUMNS = "hand-over ms", "worst wait ms", "passages/s", "least share"


class Passage(NamedTuple):
    entered: float
    left: float
    asked: float
    worker: int


def work(subject: str, path: str, start: float, worker: int) -> list[Passage]:
    lock, passages = SUBJECTS[subject](path), []
    time.sleep(max(start - time.monotonic(), 0))
    while (asked := time.monotonic()) < start + SECONDS:
        with lock:
            entered = time.monotonic()
            time.sleep(INSIDE)
            passages.append(Passage(entered, time.monotonic(), asked, worker))
        time.sleep(OUTSIDE)
    return passages


def measure(subject: str, path: str) -> tuple[float, ...]:
    with multiprocessing.Pool(PROCESSES) as pool:
        start = time.monotonic() + 0.5
        each = pool.starmap(work, [(subject, path, start, worker) for worker in range(PROCESSES)], 1)
    passages = sorted(itertools.chain(*each))
    pairs = list(itertools.pairwise(passages))
    if any(after.entered < before.left for before, after in pairs):
        raise SystemExit(f"{subject} let two in")
    gaps = [after.entered - before.left for before, after in pairs if after.worker != before.worker]
    return (
        statistics.mean(gaps) * 1e3,
        max(passage.entered - passage.asked for passage in passages) * 1e3,
        len(passages) / (passages[-1].left - start),
        min(map(len, each)) * PROCESSES / len(passages),
    )


def main() -> None:
    # On tmpfs, so that neither pays for a disk.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        rounds = [[measure(subject, f"{directory}/lock") for subject in SUBJECTS] for _ in range(ROUNDS)]
    medians = [
        [statistics.median(cell) for cell in zip(*rows, strict=True)] for rows in zip(*rounds, strict=True)
    ]
    ratios = [ours / theirs for theirs, ours in zip(*medians, strict=True)]
    print(f"{'':18}", *(f"{column:>14}" for column in COLUMNS))
    for name, row in zip([*SUBJECTS, "ratio"], [*medians, ratios], strict=True):
        print(f"{name:18}", *(f"{value:14.3f}" for value in row))


if __name__ == "__main__":
    main()
