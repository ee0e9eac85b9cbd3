"""Crossing rates as the approximations see them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from symfpt.support.arrays import Array


class WallRate(NamedTuple):
    """One wall's part of n1, and of the probability of starting outside."""

    n1: Callable[[Array], Array]
    start_beyond: float


@dataclass(frozen=True)
class RateModel:
    """Rates on a window.

    Attributes
    ----------
    n2
        Takes the two times and the absolute error that is acceptable.
    edges
        Times from 0 to the window's end, close enough for quadrature to see every feature of n1.
    lags
        Lags at which n2 has a kink or a narrow peak.
    inner_scale
        A lag below which n2 has no further structure, if that is known.
    walls
        Empty for a user's own rates.
    input_error
        The relative error that the inputs cause in a rate. Quadrature need not resolve less.
    """

    n1: Callable[[Array], Array]
    n2: Callable[[Array, Array, Any], Array]
    start_inside: float
    start_outside: float
    stationary: bool
    edges: Array
    lags: tuple[float, ...] = ()
    inner_scale: float | None = None
    walls: tuple[WallRate, ...] = ()
    input_error: float = 0.0

    @property
    def window(self) -> float:
        return float(self.edges[-1])
