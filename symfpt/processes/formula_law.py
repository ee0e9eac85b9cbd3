"""The covariance and moments of a process as numbers, from its generated formulas."""

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.codegen.cache import load_formulas
from symfpt.errors import SymfptError
from symfpt.processes.features import formula_kinks
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.validity import check_positive
from symfpt.runtime.bound import PROBE_TIMES, Gaussian
from symfpt.runtime.evaluate import Formula, evaluate
from symfpt.runtime.tracked import Arithmetic, Tracked
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array


class FormulaLaw(ProcessLaw):
    """A law that runs generated source."""

    def __init__(self, source: str, parameters: Mapping[str, Fraction]) -> None:
        self.source = source
        self.parameters = dict(parameters)
        self.gaussian = Gaussian(load_formulas(source), parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_law, (self.source, tuple(self.parameters.items()))

    @property
    def precise(self) -> Gaussian:
        return self.gaussian

    @property
    def stationary(self) -> bool:
        return self.gaussian.formulas.stationary

    @property
    def constant_mean(self) -> bool:
        return self.gaussian.formulas.constant_mean

    @property
    def roughness(self) -> str | None:
        return self.gaussian.roughness

    def require_velocity(self) -> None:
        self.gaussian.require_velocity()

    def check(self, window: float) -> None:
        check_positive(self, window)

    def kinks(self, window: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return formula_kinks(self.gaussian, window)

    @property
    def differentiable(self) -> bool:
        return not self.gaussian.formulas.fitted and self.gaussian.roughness is None

    @functools.cached_property
    def stationary_increments(self) -> bool:
        if self.stationary or self.at_start[0] != 0:
            return False
        # The branches of a formula need a probe each; without branches it is analytic.
        times = np.concatenate([PROBE_TIMES[::10], np.ravel(self.kink_probes())])
        late = np.outer(times, [1.0625, 1.75, 9.0]).astype(np.float32).astype(float)
        early = times[:, None].astype(np.float32).astype(float)
        try:
            return all(
                np.allclose(self.increment_variance(t, s), self.variance(t - s), 1e-11, 0)
                for t, s in ((late[3], early[3]), (late, early))
            )
        except SymfptError:
            return False

    def kink_probes(self) -> list[Array]:
        """Return times on both sides of each switch of the formula."""
        with np.errstate(all="ignore"):
            switches = self.gaussian.call("time_switches", DOUBLES, DOUBLES.number(PROBE_TIMES))
        turns = [np.flatnonzero(np.diff(switch.approx >= 0)) for switch in switches]
        return [PROBE_TIMES[index] * np.array([0.5, 1, 3]) for found in turns for index in found]

    @functools.cached_property
    def at_start(self) -> tuple[float, float]:
        """Return the variance and the mean of x(0)."""
        return float(self._variance(0.0)), float(self.mean(0.0))

    def mean(self, t: ArrayLike) -> Array:
        return evaluate("mean", lambda m, t: self.gaussian.call("mean", m, t)[:1], [t])[0]

    def drift(self, t: ArrayLike) -> Array:
        return evaluate("mean", lambda m, t: self.gaussian.call("mean", m, t)[1:], [t])[0]

    def _variance(self, t: ArrayLike) -> Array:
        formula = functools.partial(self.gaussian.call, "variance")
        variance = evaluate("variance", formula, [t])[0]
        invalid = ~((variance >= 0) & (variance < np.inf))
        if invalid.any():
            raise SymfptError(
                f"The variance at t = {np.asarray(t)[invalid].min():.6g} is "
                f"{variance[invalid].flat[0]:.3g}, but a positive semidefinite covariance has a "
                "finite one of at least 0. Check the formula and its parameters, or keep to "
                "earlier times."
            )
        return variance

    def variance(self, t: ArrayLike) -> Array:
        if self.stationary:
            return np.full(np.shape(t), self.at_start[0])
        distinct, index = np.unique(t, return_inverse=True)
        variance = np.full(distinct.size, self.at_start[0])
        variance[distinct > 0] = self._variance(distinct[distinct > 0])
        return variance[index].reshape(np.shape(t))

    def _between(self, name: str) -> Formula:
        return lambda m, early, late: self.gaussian.call(name, m, late, early, late - early)

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        t, s, first, second = np.broadcast_arrays(t, s, self.variance(t), self.variance(s))
        scale = np.sqrt(first) * np.sqrt(second)
        result = np.where(t == s, first, 0.0)
        apart = (t != s) & (scale > 0)
        times = np.minimum(t, s)[apart], np.maximum(t, s)[apart]
        formula = self._between("covariance")
        result[apart] = evaluate("covariance", formula, times, [scale[apart]])[0]
        return result

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        early, late = np.minimum(t, s), np.maximum(t, s)
        result, apart = np.zeros(np.shape(early)), early != late
        times = [np.asarray(time)[apart] for time in (early, late)]
        result[apart] = evaluate("covariance", self._between("increment_variance"), times)[0]
        return result

    def _moments_at(self, t: ArrayLike) -> Array:
        """Return <x x>, <x v> and <v v>, stacked."""
        distinct, index = np.unique(
            np.zeros(np.shape(t)) if self.stationary else t, return_inverse=True
        )
        xx = self.variance(distinct)

        def moment(which: int, scale: ArrayLike, at: Any) -> Array:
            def formula(m: Arithmetic, t: Tracked) -> list[Tracked]:
                return [self.gaussian.call("moments_at", m, t)[which]]

            return evaluate("velocity's variance", formula, [distinct[at]], [scale])[0]

        vv, xv = moment(2, 0.0, slice(None)), np.zeros(distinct.size)
        with np.errstate(invalid="ignore"):
            scale = np.sqrt(xx) * np.sqrt(vv)
        live = (xx > 0) & (vv > 0)
        xv[live] = moment(1, scale[live], live)
        return np.stack([xx, xv, vv])[:, index.reshape(np.shape(t))]

    def moments(self, t: ArrayLike, s: ArrayLike) -> tuple[Array, Array, Array, Array]:
        self.gaussian.require_velocity()
        t, s, xx_t, xv_t, vv_t, xx_s, _, vv_s = np.broadcast_arrays(
            t, s, *self._moments_at(t), *self._moments_at(s)
        )
        result = np.where(t == s, np.stack([xx_t, xv_t, xv_t, vv_t]), 0.0)
        apart, swap = t != s, t < s
        late = np.sqrt([np.where(swap, b, a)[apart] for a, b in ((xx_t, xx_s), (vv_t, vv_s))])
        early = np.sqrt([np.where(swap, a, b)[apart] for a, b in ((xx_t, xx_s), (vv_t, vv_s))])
        with np.errstate(invalid="ignore"):
            scales = np.array([a * b for a in late for b in early])
        # A moment with a pinned value is 0, and asks for no accuracy.
        pinned = ~(scales > 0)
        times = np.minimum(t, s)[apart], np.maximum(t, s)[apart]
        loose = list(np.where(pinned, np.inf, scales))
        values = evaluate("covariance", self._between("moments_between"), times, loose)
        result[:, apart] = np.where(pinned, 0.0, values)
        xx, xv, vx, vv = result
        return xx, np.where(swap, vx, xv), np.where(swap, xv, vx), vv


@functools.lru_cache(maxsize=64)
def shared_law(source: str, parameters: tuple[tuple[str, Fraction], ...]) -> FormulaLaw:
    """Return one law for equal arguments, so that its constants are worked out only once."""
    return FormulaLaw(source, dict(parameters))
