"""A segment of a test's own, and other processes on it. gmed and gmectl must be on the PATH."""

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


class Segment:
    def __init__(self):
        self.name = f"pytest-{uuid.uuid4().hex}"
        self.path = Path(f"/dev/shm/gme.{self.name}")
        self.children = []

    def start(self, *command):
        child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.children.append(child)
        return child

    def daemon(self, seats=1200):
        return self.start("gmed", "--segment", self.name, "--locks", "16", "--seats", str(seats))

    def create(self, seats=1200):
        daemon = self.daemon(seats)
        until(self.path.exists)
        daemon.kill()
        daemon.wait()

    def python(self, code):
        return self.start(sys.executable, "-c", f"import gme, sys\nlock = gme.Lock('l')\n{code}")

    def holder(self, request="lock.exclusive()"):
        """A process that holds lock "l" until its input is closed."""
        child = self.python(f"with {request}:\n print('in', flush=True)\n sys.stdin.read()")
        assert child.stdout.readline() == "in\n"
        return child

    def status(self):
        return json.loads(subprocess.check_output(["gmectl", "status", "--segment", self.name, "--json"]))

    def queue(self):
        """How many hold lock "l", and how many wait."""
        locks = [lock for lock in self.status()["locks"] if lock["name"] == "l"]
        return sum(len(lock["holders"]) for lock in locks), sum(len(lock["waiters"]) for lock in locks)

    def wait_for(self, holders, waiters):
        until(lambda: self.queue() == (holders, waiters))

    def remove(self):
        for child in self.children:
            with child:
                child.kill()
        self.path.unlink(missing_ok=True)
