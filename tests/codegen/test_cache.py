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
