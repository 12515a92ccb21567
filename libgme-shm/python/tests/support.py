"""A segment of a test's own, and other processes on it. gmed and gmectl must be on the PATH."""

import asyncio
import functools
import json
import subprocess
import sys
import time
import uuid
from pathlib import Path

DEADLINE = 60


def until(condition):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end, "the condition never held"
        time.sleep(0.005)


def in_a_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), DEADLINE))

    return run


async def passage(request):
    async with request as held:
        return held


async def started(coroutine):
    task = asyncio.create_task(coroutine)
    await asyncio.sleep(0)
    return task


class Segment:
    def __init__(self):
        self.name = f"pytest-{uuid.uuid4().hex}"
        self.path = Path(f"/dev/shm/gme.{self.name}")
        self.children = []

    def start(self, *command):
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.children.append(child)
        return child

    def daemon(self, seats=1200, locks=16):
        return self.start("gmed", "--segment", self.name, "--locks", str(locks), "--seats", str(seats))

    def create(self, seats=1200, locks=16):
        daemon = self.daemon(seats, locks)
        until(self.path.exists)
        daemon.kill()
        daemon.wait()

    def resize(self, seats, locks):
        """Only before its first use."""
        self.path.unlink()
        self.create(seats, locks)

    def run(self, code):
        """What a program prints, which must succeed and give no warning."""
        command = [sys.executable, "-W", "error", "-c", f"import gme, sys\nlock = gme.Lock('l')\n{code}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE, check=False)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        return done.stdout

    def python(self, code):
        return self.start(sys.executable, "-c", f"import gme, sys\nlock = gme.Lock('l')\n{code}")

    def holder(self, request="lock.exclusive()"):
        """A process that holds lock "l" until its input is closed."""
        child = self.python(f"with {request}:\n print('in', flush=True)\n sys.stdin.read()")
        assert child.stdout.readline() == "in\n"
        return child

    def status(self):
        return json.loads(subprocess.check_output(["gmectl", "status", "--segment", self.name, "--json"]))

    def queue(self, name="l"):
        """How many hold the lock, and how many wait."""
        locks = [lock for lock in self.status()["locks"] if lock["name"] == name]
        return sum(len(lock["holders"]) for lock in locks), sum(len(lock["waiters"]) for lock in locks)

    def wait_for(self, holders, waiters, name="l"):
        until(lambda: self.queue(name) == (holders, waiters))

    def remove(self):
        for child in self.children:
            with child:
                child.kill()
        self.path.unlink(missing_ok=True)
