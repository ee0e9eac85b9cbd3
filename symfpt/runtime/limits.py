"""Limits for the plain formulas of a generated module, where NumPy would give 0/0."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symfpt.runtime.bound import as_decimal
from symfpt.runtime.precise import MP_LOCK, Precise

LIMIT_BITS = 64


def _limit_of(formula: Callable[..., Any], parameters: Mapping[str, Any], *times: Any) -> Any:
    """Return the limit of `formula(m, parameters, step, *times)` as the step falls to 0."""
    exact = tuple((name, as_decimal(name, value)) for name, value in parameters.items())
    at = functools.partial(_limit_at, formula, exact)
    return np.vectorize(at, otypes=[float])(*times)[()] if times else at()


@functools.lru_cache(maxsize=1024)
def _limit_at(formula: Callable[..., Any], parameters: Any, *times: float) -> float:
    with MP_LOCK, Precise(LIMIT_BITS) as m:
        return float(m.limit(formula, dict(parameters), *map(m.number, times)).value)
