"""`crossing_rates`: n1, n2 and n_p as functions of time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.processes.arguments import BarrierLike
from symfpt.processes.posing import walls_of
from symfpt.processes.process import Process, definition_of
from symfpt.processes.process_law import ProcessLaw
from symfpt.rates.gaussian import GaussianRates, backend_named
from symfpt.runtime.double_backend import DoubleBackend
from symfpt.runtime.kernel import checked_times


class CrossingRates:
    """The rates at which a process crosses a barrier outwards. `crossing_rates` makes it.

    Every method broadcasts over its times, and takes them in any order.

    Notes
    -----
    With ``backend="mpmath"`` the values are mpmath numbers.

    Examples
    --------
    >>> import symfpt
    >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 1)
    >>> rates.n2([[0], [1]], [2, 3, 4]).shape
    (2, 3)
    """

    def __init__(self, rates: GaussianRates, law: ProcessLaw) -> None:
        self._law = law
        self._rates = rates
        self._checked_window = 0.0

    def n1(self, t: ArrayLike) -> Any:
        """Return the mean number of crossings per unit time.

        Parameters
        ----------
        t : array_like

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Examples
        --------
        >>> import symfpt
        >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 1)
        >>> print(f"{rates.n1(0):.6f}")  # exp(-1/2) / (2 pi)
        0.096532
        """
        return np.asarray(self._rates.n1(*self._times(t)))[()]

    def n2(self, t1: ArrayLike, t2: ArrayLike) -> Any:
        """Return the joint rate of crossings at two times; at t1 = t2, its limit.

        Parameters
        ----------
        t1, t2 : array_like

        Returns
        -------
        float or ndarray
            In the shape to which the times broadcast.

        Examples
        --------
        >>> import symfpt
        >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 1)
        >>> print(f"{rates.n2(0, 20):.6f} {rates.n1(0) ** 2:.6f}")  # independent, so far apart
        0.009318 0.009318
        """
        return np.asarray(self._rates.n2(*self._times(t1, t2)))[()]

    def n(self, *times: ArrayLike) -> Any:
        """Return the joint rate of crossings at up to 12 times, or 6 for a band.

        Parameters
        ----------
        *times : array_like
            From three times on, the rate is a numerical integral, and needs the NumPy back end.

        Returns
        -------
        float or ndarray
            In the shape to which the times broadcast.

        Examples
        --------
        >>> import symfpt
        >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 1)
        >>> print(f"{rates.n(0, 20, 40):.6f} {rates.n1(0) ** 3:.6f}")
        0.000900 0.000900
        """
        if not times:
            raise SymfptError("n() needs at least one time, as in n(1.0, 2.0, 3.5).")
        if len(times) <= 2:
            return self.n1(*times) if len(times) == 1 else self.n2(*times)
        if not isinstance(self._rates.backend, DoubleBackend):
            raise SymfptError(
                f"The rate at {len(times)} times is a numerical integral, without mpmath's "
                "precision. Use backend='numpy' for it."
            )
        from symfpt.rates.higher import joint_rate

        return joint_rate(self._rates, self._times(*times))[()]

    def R(self, t1: ArrayLike, t2: ArrayLike) -> Any:
        """Return 1 - n2 / (n1 n1): 0 for independent crossings, and 1 where they repel fully.

        Parameters
        ----------
        t1, t2 : array_like

        Returns
        -------
        float or ndarray
            Negative where crossings cluster.

        Examples
        --------
        >>> import symfpt
        >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 1)
        >>> print(f"{rates.R(0, 0.01):.3f} {abs(rates.R(0, 20)):.3f}")
        1.000 0.000
        """
        first, second = self.n1(t1), self.n1(t2)
        if np.any(first == 0) or np.any(second == 0) or self._underflows(first, second):
            raise SymfptError(
                "R is undefined where n1 is 0, or so small that n2 underflows. Choose later "
                "times, a nearer barrier or backend='mpmath'."
            )
        return 1 - self.n2(t1, t2) / first / second

    def _underflows(self, first: Any, second: Any) -> bool:
        in_doubles = isinstance(self._rates.backend, DoubleBackend)
        return in_doubles and bool(np.any(first * second < 1e-280))

    def _times(self, *times: ArrayLike) -> list[Any]:
        arrays = checked_times(self._rates.backend, *times)
        window = max(float(np.max(array, initial=0)) for array in arrays)
        if window > 2 * self._checked_window:
            self._law.check(window)
            self._checked_window = window
        return arrays


def crossing_rates(
    process: Process, barrier: BarrierLike, *, side: str = "upper", backend: str = "numpy"
) -> CrossingRates:
    """Return the Rice rates of a differentiable process at a barrier.

    Parameters
    ----------
    process : Process
    barrier : number, str or tuple
        A number, a formula in ``t``, or the pair ``(lower, upper)`` of a band.
    side : {"upper", "lower", "both"}
        Up-crossings of the barrier, down-crossings of it, or exits from ``|x| < barrier``.
    backend : {"numpy", "mpmath"}
        With "numpy", n1 is right to 1e-12 and n2 to 1e-9, relative. With "mpmath", both are
        right to the working precision at the time of the call.

    Returns
    -------
    CrossingRates

    References
    ----------
    S. O. Rice, Bell System Technical Journal 24, 46 (1945).

    Examples
    --------
    >>> import symfpt
    >>> rates = symfpt.crossing_rates(symfpt.Process("exp(-tau**2/2)"), 0)
    >>> print(f"{rates.n1(1.0):.6f}")  # 1 / (2 pi)
    0.159155
    """
    definition = definition_of(process)
    law, walls = definition.law, walls_of(definition, barrier, side)
    return CrossingRates(GaussianRates(law, walls, backend_named(backend)), law)
