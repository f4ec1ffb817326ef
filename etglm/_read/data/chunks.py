"""How a pass over many rows is divided: into chunks, and between two threads."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future

from etglm._base.types import T

CHUNK = 2**16  # rows whose floats and scratch space fit the processor's cache
PEEK = 4096  # rows, from all over a column, that say what to expect of the rest
_THREADS_FROM = 2**19


def shares_out(rows: int) -> bool:
    usable = getattr(os, "sched_getaffinity", None)
    return rows >= _THREADS_FROM and (len(usable(0)) if usable else os.cpu_count() or 1) > 1


def in_halves(work: Callable[[slice], T], rows: int) -> list[T]:
    """Apply to all the rows or, if they are many, to both halves at once."""
    if not shares_out(rows):
        return [work(slice(0, rows))]
    other: Future[T] = Future()

    def second() -> None:
        try:
            other.set_result(work(slice(rows // 2, rows)))
        except BaseException as error:
            other.set_exception(error)

    # A plain thread, since a pool takes no work once the main thread has ended.
    try:
        threading.Thread(target=second).start()
    except RuntimeError:  # no thread can start
        second()
    try:
        return [work(slice(0, rows // 2)), other.result()]
    finally:
        other.exception()  # waits for it, even if the first half failed
