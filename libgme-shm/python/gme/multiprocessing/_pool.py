"""The standard pool, which also takes work while its workers are being replaced."""

import math
from collections.abc import Callable, Iterable, Sized
from multiprocessing import pool
from typing import Any


class Pool(pool.Pool):
    _processes: int

    def _map_async(
        self,
        func: Callable[..., object],
        iterable: Iterable[object],
        mapper: Callable[..., object],
        chunksize: int | None = None,
        callback: Callable[..., object] | None = None,
        error_callback: Callable[..., object] | None = None,
    ) -> Any:
        # The standard one divides by the number of live workers, which is zero once all have been killed.
        if chunksize is None:
            self._check_running()  # type: ignore[attr-defined]
            items = iterable if isinstance(iterable, Sized) else list(iterable)
            iterable, chunksize = items, math.ceil(len(items) / (4 * self._processes))
        return super()._map_async(  # type: ignore[misc]
            func, iterable, mapper, chunksize, callback, error_callback
        )
