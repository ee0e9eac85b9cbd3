"""A user's own n1 and n2."""

import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.problem.rate_model import RateModel
from symfpt.support.arrays import Array, as_times


class Rates:
    """The up-crossing rates of any differentiable process, Gaussian or not, as your own functions.

    Pass it to `first_passage` or `crossing_counts` in place of a process and a barrier.

    Parameters
    ----------
    n1 : callable or number
        ``n1(t)``, on NumPy arrays.
    n2 : callable, optional
        ``n2(t1, t2)``, called with t1 < t2. Hertz does without it.
    start_inside : float
        The probability that the process starts below the barrier.
    stationary : bool
        Whether n1 is constant and n2 depends on the lag alone, which is much faster.
    knots : sequence of float
        Times (lags, if stationary) where the rates have kinks, or features so narrow that
        quadrature could step over them.

    Examples
    --------
    >>> import symfpt
    >>> poisson = symfpt.Rates(0.1)
    >>> print(f"{symfpt.first_passage(poisson, t=10, method='hertz').sf:.4f}")  # exp(-1)
    0.3679
    """

    def __init__(
        self,
        n1: Callable[..., Any] | float,
        n2: Callable[..., Any] | None = None,
        *,
        start_inside: float = 1.0,
        stationary: bool = False,
        knots: ArrayLike = (),
    ) -> None:
        if not (callable(n1) or _is_real(n1)) or not (n2 is None or callable(n2)):
            raise SymfptError(
                "n1 and n2 must be functions, n1(t) and n2(t1, t2); n1 may be a number."
            )
        if not (_is_real(start_inside) and 0 <= float(start_inside) <= 1):
            raise SymfptError(f"start_inside is {start_inside!r}; give a probability from 0 to 1.")
        self.n1: Callable[..., Any] = (
            n1 if callable(n1) else functools.partial(np.full_like, fill_value=n1, dtype=float)
        )
        self.n2: Callable[..., Any] | None = n2
        self.start_inside: float = float(start_inside)
        self.stationary: bool = bool(stationary)
        self.knots: Array = np.unique(as_times(knots))


def model_of(rates: Rates, window: float) -> RateModel:
    """Return the rates on a window, as the methods take them."""
    knots = rates.knots[(rates.knots > 0) & (rates.knots < window)]
    functions = functools.partial(checked_n1, rates), functools.partial(_checked_n2, rates)
    start = rates.start_inside, 1 - rates.start_inside
    if rates.stationary:
        _check_stationary(rates, window)
        return RateModel(*functions, *start, True, np.array([0, window]), tuple(knots))
    edges = np.unique([0, *(window * 2.0 ** np.arange(-20, 1, 2)), window / 2, *knots])
    return RateModel(*functions, *start, False, edges)


def checked_n1(rates: Rates, t: Array) -> Array:
    """Return n1 at these times, or refuse what is no rate."""
    return _checked("n1", rates.n1, t)


def _checked_n2(rates: Rates, t1: Array, t2: Array, atol: Any) -> Array:
    if rates.n2 is None:
        raise SymfptError("This needs n2 as well as n1. Give Rates(n1, n2), or use 'hertz'.")
    return _checked("n2", rates.n2, np.minimum(t1, t2), np.maximum(t1, t2), slack=atol)


def _check_stationary(rates: Rates, window: float) -> None:
    values = checked_n1(rates, window * np.array([0.013, 0.37, 0.91]))
    if np.ptp(values) > 1e-6 * values.max():
        raise SymfptError(
            f"The rates are marked stationary, but n1 runs from {values.min():.6g} to "
            f"{values.max():.6g}. Pass stationary=False."
        )


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real)


def _checked(name: str, function: Callable[..., Any], *times: Array, slack: Any = 0.0) -> Array:
    shape = np.shape(times[0])
    flat = [np.ravel(time) for time in times]
    try:
        values = function(*flat)
    except (TypeError, ValueError) as error:
        if isinstance(error, SymfptError):
            raise
        values = np.vectorize(function, otypes=[float])(*flat)  # It was written for scalars.
    try:
        values = np.broadcast_to(np.asarray(values, dtype=float), flat[0].shape).reshape(shape)
    except (TypeError, ValueError):
        raise SymfptError(
            f"{name} must return one real number for each time it is given."
        ) from None
    if (found := np.flatnonzero(~((values >= -slack) & (values < np.inf)))).size:
        index = found[0]
        place = ", ".join(f"{time[index]:.9g}" for time in flat)
        raise SymfptError(
            f"{name}({place}) is {values.flat[index]:.6g}, but a rate is finite and not negative. "
            "If the formula cancels there, return its limit."
        )
    return values
