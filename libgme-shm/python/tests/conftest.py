from concurrent.futures import ThreadPoolExecutor

import pytest
from support import Segment

import gme


@pytest.fixture
def threads():
    pool = ThreadPoolExecutor(32)
    yield pool
    pool.shutdown(wait=False)


@pytest.fixture(autouse=True)
def segment(monkeypatch):
    """The default segment of the test and its children. It has no daemon."""
    segment = Segment()
    monkeypatch.setenv("GME_SEGMENT", segment.name)
    try:
        segment.create(locks=128)
        yield segment
    finally:
        segment.remove()


@pytest.fixture
def lock(segment):
    return gme.Lock("l")
