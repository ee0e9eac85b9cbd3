"""The covariance and moments of a process as numbers, from its generated formulas."""

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symfpt.codegen.cache import load_formulas
from symfpt.errors import SymfptError
from symfpt.problem.law import Diffusion
from symfpt.processes.features import formula_kinks
from symfpt.processes.formula_diffusion import proved_diffusion
from symfpt.processes.plain_route import TracedGaussian
from symfpt.processes.process_law import ProcessLaw
from symfpt.processes.validity import check_positive
from symfpt.runtime.bound import PROBE_TIMES, Gaussian
from symfpt.runtime.vector import DOUBLES
from symfpt.support.arrays import Array

FIRST = slice(0, 1)


class FormulaLaw(ProcessLaw):
    """A law that runs generated source."""

    def __init__(self, source: str, parameters: Mapping[str, Fraction]) -> None:
        self.source = source
        self.parameters = dict(parameters)
        self.gaussian = TracedGaussian(load_formulas(source), parameters)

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

    @functools.cached_property
    def markov(self) -> Diffusion | None:
        return proved_diffusion(self)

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
        variance = self.gaussian.at_zero("variance", "variance")
        if not 0 <= variance < np.inf:
            self._variance(0.0)
        return variance, self.gaussian.at_zero("mean", "mean")

    def mean(self, t: ArrayLike) -> Array:
        return self.gaussian.values("mean", "mean", FIRST, [t])[0]

    def drift(self, t: ArrayLike) -> Array:
        return self.gaussian.values("mean", "mean", slice(1, 2), [t])[0]

    def _variance(self, t: ArrayLike) -> Array:
        variance = self.gaussian.values("variance", "variance", FIRST, [t])[0]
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
        t = np.asarray(t, dtype=float)
        if (later := t > 0).all():
            return self._variance(t)
        variance = np.full(t.shape, self.at_start[0])
        variance[later] = self._variance(t[later])
        return variance

    def _between(
        self, name: str, t: ArrayLike, s: ArrayLike, scale: ArrayLike, wanted: Any
    ) -> Array:
        """Evaluate a function of two times where it is `wanted`, and return 0 elsewhere."""
        early, late = np.minimum(t, s, dtype=float), np.maximum(t, s, dtype=float)
        if wanted.all():
            return self.gaussian.values("covariance", name, FIRST, [early, late], [scale])[0]
        result = np.zeros(early.shape)
        times, scale = [early[wanted], late[wanted]], scale[wanted] if np.ndim(scale) else scale
        result[wanted] = self.gaussian.values("covariance", name, FIRST, times, [scale])[0]
        return result

    def covariance(self, t: ArrayLike, s: ArrayLike) -> Array:
        if self.stationary:
            variance = scale = self.at_start[0]
        else:
            variance = self.variance(t)
            scale = np.sqrt(variance) * np.sqrt(self.variance(s))
        apart = np.not_equal(t, s)
        result = self._between("covariance", t, s, scale, apart & (scale > 0))
        return np.asarray(result) if apart.all() else np.where(apart, result, variance)

    def increment_variance(self, t: ArrayLike, s: ArrayLike) -> Array:
        return np.asarray(self._between("increment_variance", t, s, 0.0, np.not_equal(t, s)))

    def _moments_at(self, t: ArrayLike) -> Array:
        """Return <x x>, <x v> and <v v>, stacked."""
        if self.stationary:
            return np.multiply.outer(self._stationary_moments, np.ones(np.shape(t)))
        return self._moments_at_each(np.ravel(t)).reshape(3, *np.shape(t))

    @functools.cached_property
    def _stationary_moments(self) -> Array:
        return self._moments_at_each(np.zeros(1))[:, 0]

    def _moments_at_each(self, t: Array) -> Array:
        moment = functools.partial(self.gaussian.values, "velocity's variance", "moments_at")
        xx, xv, vv = self.variance(t), np.zeros(t.size), moment(slice(2, 3), [t])[0]
        live = (xx > 0) & (vv > 0)
        xv[live] = moment(slice(1, 2), [t[live]], [np.sqrt(xx[live]) * np.sqrt(vv[live])])[0]
        return np.stack([xx, xv, vv])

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
        values = self.gaussian.values("covariance", "moments_between", slice(None), times, loose)
        result[:, apart] = np.where(pinned, 0.0, values)
        xx, xv, vx, vv = result
        return xx, np.where(swap, vx, xv), np.where(swap, xv, vx), vv


@functools.lru_cache(maxsize=64)
def shared_law(source: str, parameters: tuple[tuple[str, Fraction], ...]) -> FormulaLaw:
    """Return one law for equal arguments, so that its constants are worked out only once."""
    return FormulaLaw(source, dict(parameters))
