"""One line of progress for long work, on a terminal or in a notebook.

Nested loops share the line, since a notebook cannot move its cursor up. A thread draws it, so that
it appears on time however long one step takes, and a loop pays only for counting.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from etglm._base.types import T

_DELAY, _REFRESH = 1.0, 0.2  # seconds


@dataclass(eq=False)
class Task:
    description: str
    total: int | None
    done: int = 0
    start: float = field(default_factory=time.monotonic)


class _Line:
    """The open tasks of the thread that has the line, outermost first."""

    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self.owner, self._stream, self._width = threading.get_ident(), sys.stderr, 0
        self._finished, self._writing = threading.Event(), threading.Lock()
        with suppress(RuntimeError):  # no thread can start
            threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        wait = _DELAY
        while not self._finished.wait(wait):
            self.write(self._text())
            wait = _REFRESH

    def _text(self) -> str:
        """The bar is that of the outermost loop whose length is known. Other tasks are named."""
        from tqdm import tqdm

        if not (tasks := self.tasks[:]):
            return ""
        names = ": ".join(dict.fromkeys(task.description for task in tasks))
        width = shutil.get_terminal_size().columns - 1
        task = next((task for task in tasks if task.total), tasks[0])
        elapsed = time.monotonic() - task.start
        if not task.total:
            return f"{names} [{tqdm.format_interval(elapsed)}]"[:width]
        return str(tqdm.format_meter(task.done, task.total, elapsed, width, names, ascii=True))

    def write(self, text: str) -> None:
        with self._writing, suppress(OSError, ValueError):  # the stream may have been closed
            text = "" if self._finished.is_set() else text
            if text or self._width:
                self._stream.write("\r" + text.ljust(self._width) + "\r" * (not text))
                self._stream.flush()
            self._width = len(text)

    def close(self) -> None:
        self._finished.set()
        self.write("")


_lines: dict[str, _Line] = {}  # at most one; a dict, because `setdefault` is atomic


def _is_watched() -> bool:
    if os.environ.get("TQDM_DISABLE"):  # the switch of every tqdm bar
        return False
    ipython = sys.modules.get("IPython")
    if hasattr(getattr(ipython, "get_ipython", lambda: None)(), "kernel"):
        return sys.stderr is not None
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


@contextmanager
def working(description: str, total: int | None = None) -> Iterator[Task]:
    """Show this work once it, or the work around it, has run for a second.

    With a `total`, add to the task's `done` as parts finish.
    """
    task, opened = Task(description, total), None
    if (line := _lines.get("open")) is None and _is_watched():
        line = _lines.setdefault("open", opened := _Line())
    tasks = line.tasks if line and line.owner == threading.get_ident() else []
    tasks.append(task)
    try:
        yield task
    finally:
        tasks.remove(task)
        if opened:
            opened.close()
            if opened is line:
                del _lines["open"]


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """`items`, counted on the line as they are taken."""
    with working(description, len(items) if isinstance(items, Sized) else total) as task:
        for item in items:
            yield item
            task.done += 1


def erase() -> None:
    """Clear the line for other output. It comes back at its next refresh."""
    if line := _lines.get("open"):
        line.write("")
