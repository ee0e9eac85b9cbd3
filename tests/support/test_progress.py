import io
import subprocess
import sys

import pytest

from symfpt.support import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0)
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)

    def run(stream, switch="", midway=lambda: None):
        with monkeypatch.context() as patch:
            patch.setenv("SYMFPT_PROGRESS", switch)
            patch.setattr(sys, "stderr", stream)
            with progress.progress_bar(4, "Counting") as bar:
                bar.update()
                midway()
                bar.update(2)
        return True

    return run


@pytest.mark.parametrize(
    ("kind", "switch", "shown"),
    [
        (Terminal, "", True),
        (Notebook, "", True),
        (io.StringIO, "", False),
        (Terminal, "0", False),
        (io.StringIO, "1", True),
    ],
)
def test_a_bar_shows_only_where_it_is_watched_or_asked_for(run, kind, switch, shown):
    run(stream := kind(), switch)
    assert "Counting:  75%" in stream.getvalue() if shown else stream.getvalue() == ""


def test_a_missing_or_closed_stream_does_not_end_the_run(run):
    stream = Terminal()
    assert run(None, "1")
    assert run(stream, "1", midway=stream.close)
    assert run(stream, "1")


def test_a_short_run_imports_no_tqdm_and_a_long_one_leaves_the_start_method_open():
    program = """
import multiprocessing, os, sys, threading
from symfpt.support import progress
os.environ["SYMFPT_PROGRESS"] = "1"
for progress.QUIET_SECONDS in (1e9, 0):
    with progress.progress_bar(2, "Counting") as bar:
        bar.update()
    print("tqdm" in sys.modules)
multiprocessing.set_start_method("spawn")
print(threading.active_count())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "True", "1"]
