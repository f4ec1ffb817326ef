import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from etglm._base import progress as bars
from etglm._base.progress import progress, working


@pytest.fixture(params=["terminal", "notebook"])
def watch(request, monkeypatch):
    monkeypatch.setattr(bars, "_DELAY", 0.01)
    monkeypatch.setattr(bars, "_REFRESH", 0.01)

    def start():
        stream = io.StringIO()
        stream.isatty = lambda: request.param == "terminal"
        monkeypatch.setattr(sys, "stderr", stream)
        if request.param == "notebook":
            shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
            monkeypatch.setitem(sys.modules, "IPython", shell)
        return stream

    return start


def wait_for(text, stream):
    deadline = time.monotonic() + 60
    while text not in stream.getvalue() and time.monotonic() < deadline:
        time.sleep(0.005)
    assert text in stream.getvalue()


def test_nested_loops_share_one_line_which_is_cleared(watch):
    stream = watch()
    with working("auto"):
        wait_for("auto [00:", stream)
        for fold in progress(range(2), "folds"):
            for _ in progress(iter("a"), "terms"):
                wait_for(f"auto: folds: terms: {50 * fold:3}%", stream)
    text = stream.getvalue()
    assert "\n" not in text
    assert "\x1b" not in text
    assert text.endswith(" \r")


def test_an_error_frees_the_line(watch):
    stream = watch()
    with pytest.raises(ZeroDivisionError):
        [1 / k for k in progress(range(3), "first")]
    with working("second"):
        wait_for("\rsecond [", stream)


def test_quick_work_and_other_threads_write_nothing(watch, monkeypatch):
    stream = watch()
    monkeypatch.setattr(bars, "_DELAY", 60)
    with working("first"):
        other = threading.Thread(target=lambda: list(progress(range(3), "second")))
        other.start()
        other.join()
    assert stream.getvalue() == ""
