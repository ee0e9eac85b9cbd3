import gc
import os
import tempfile

import numpy as np
import pytest

from symfpt.support import arrays
from tests.seeds import SHIFT, shifted

if SHIFT:
    # The modules that import as_seed by name are loaded later.
    as_seed, default_rng = arrays.as_seed, np.random.default_rng
    arrays.as_seed = lambda rng: as_seed(shifted(rng))
    np.random.default_rng = lambda seed=None: default_rng(shifted(seed))


def pytest_configure(config):
    # Collection already derives formulas, so a fixture would be too late to spare the user's cache.
    # Workers inherit the folder, and share what they derive.
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="symfpt-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["SYMFPT_CACHE_DIR"] = folder.name
    # SymPy and Numba make millions of small objects, which the collector would scan over and over.
    gc.set_threshold(50_000)


@pytest.fixture
def few_series_points(monkeypatch):
    """Integrate the series' terms coarsely. Their reported errors grow to match."""
    for name in ("POINTS", "STATIONARY_POINTS"):
        monkeypatch.setattr(f"symfpt.methods.series.terms.{name}", 256)


@pytest.fixture
def few_check_points(monkeypatch):
    lags = {"small lags": (1e-5,), "moderate lags": (0.9,)}
    monkeypatch.setattr("symfpt.kernels.check.LAGS", lags)
    monkeypatch.setattr("symfpt.kernels.check.OTHER_BARRIERS", {})


@pytest.fixture
def slow_machine(monkeypatch):
    """Lift SymPy's time limit, so that whether a closed form is found does not depend on speed."""
    monkeypatch.setattr("symfpt.formula.limits.BASE_SECONDS", 60.0)
