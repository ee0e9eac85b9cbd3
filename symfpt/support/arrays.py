"""Array aliases and the checks that every entry point applies to numeric arguments."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symfpt.errors import SymfptError

Array = NDArray[np.float64]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def as_times(t: ArrayLike, *, allow_infinite: bool = False) -> Array:
    """Return `t` as a float array of its own shape, or refuse it."""
    try:
        if t is None or np.iscomplexobj(t):
            raise TypeError
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise SymfptError(f"Times must be real numbers, not {t!r:.60}.") from None
    valid = times >= 0 if allow_infinite else (times >= 0) & (times < np.inf)
    if not valid.all():
        raise SymfptError(
            f"The time {times[~valid].flat[0]} is not allowed: the process starts at 0, "
            "so give finite times that are not negative."
        )
    return times


def as_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number such as 1000 or 1e3 as an int, or refuse it."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < np.inf and value == int(value)):
        raise SymfptError(f"{name} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def as_seed(rng: Seed) -> int:
    """Reduce `rng` to one integer, which fixes a result and can be stored with it."""
    if isinstance(rng, np.random.Generator | np.random.SeedSequence) or rng is None:
        # 53 bits survive JSON readers that hold every number as a double.
        return int(np.random.default_rng(rng).integers(2**53))
    return as_count("The seed", rng, least=0)
