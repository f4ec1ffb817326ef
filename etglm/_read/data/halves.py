"""Two threads, for passes over many rows."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from etglm._base.types import T

_THREADS_FROM = 2**19


def shares_out(rows: int) -> bool:
    usable = getattr(os, "sched_getaffinity", None)
    return rows >= _THREADS_FROM and (len(usable(0)) if usable else os.cpu_count() or 1) > 1


def in_halves(work: Callable[[slice], T], rows: int) -> list[T]:
    """Apply to all the rows or, if they are many, to both halves at once."""
    if not shares_out(rows):
        return [work(slice(0, rows))]
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work, slice(rows // 2, rows))
        return [work(slice(0, rows // 2)), other.result()]
