import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from symfpt.codegen import cache
from symfpt.symbolic.recipe import Recipe

RECIPE = Recipe("exp(-tau**2/7)")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMFPT_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def source():
    return cache.process_source.__wrapped__(RECIPE)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:200], lambda b: b.replace(b"7", b"9"), lambda b: b"\xff" + b],
    ids=["empty", "cut", "altered", "binary"],
)
def test_a_damaged_entry_is_derived_again(folder, damage):
    first = source()
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(damage(whole))
    assert source() == first
    assert entry.read_bytes() == whole


def test_an_unwritable_cache_only_costs_time(folder):
    folder.write_text("a file where the folder should be")
    assert "class _Formulas" in source()


def test_concurrent_writers_leave_one_whole_entry(folder):
    with ThreadPoolExecutor(4) as pool:
        sources = set(pool.map(lambda _: source(), range(8)))
    (entry,) = folder.iterdir()
    assert sources == {entry.read_text().split("\n", 1)[1]}


def test_a_cached_run_needs_no_sympy(folder):
    program = (
        "import sys; from symfpt.cli import main; "
        "main('run matern32 --barrier 1+t --t-max 1 --method hertz'.split()); "
        "print('sympy' in sys.modules)"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", program], capture_output=True, text=True, env=os.environ
        )
        for _ in range(2)
    ]
    assert [run.stdout.split()[-1] for run in runs] == ["True", "False"]


def test_any_request_is_derived_once(folder):
    assert cache.cached(("spectrum", "1/f"), lambda: "first\r\n") == "first\r\n"
    assert cache.cached(("spectrum", "1/f"), lambda: "second") == "first\r\n"
    assert cache.cached(("equation", "1/f"), lambda: "third") == "third"
    nameless = object()
    assert [cache.cached(nameless, lambda n=n: n) for n in "ab"] == ["a", "b"]


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize("fault", ["open folder", "open entry", "other owner"])
def test_what_others_could_have_written_is_not_used(folder, fault, monkeypatch):
    cache.cached("request", lambda: "planted")
    (entry,) = folder.iterdir()
    if fault == "other owner":
        monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    else:
        (folder if fault == "open folder" else entry).chmod(0o777)
    assert cache.cached("request", lambda: "derived") == "derived"
    again = cache.cached("request", lambda: "not cached")
    assert again == ("not cached" if fault == "other owner" else "derived")


@pytest.mark.parametrize(("limit", "value"), [("MOST_ENTRIES", 3), ("MOST_BYTES", 3500)])
def test_the_least_recently_used_entry_is_evicted(folder, limit, value, monkeypatch):
    monkeypatch.setattr(cache, limit, value)
    folder.mkdir(0o700)
    (folder / "mine.py").write_text("not an entry")
    for request in "abcad":
        cache.cached(request, lambda request=request: request * 1000)
        for path in folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
    assert sorted(path.read_text()[-1] for path in folder.iterdir()) == ["a", "c", "d", "y"]
